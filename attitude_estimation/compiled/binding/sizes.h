/* The most that the library's build of the core serves. Past these, the Python does. */
#define AE_SENSORS 12
#define AE_GYROS 4
#define AE_STATES 232
#define AE_WIDTH 32
#define AE_INPUTS 17
#define AE_COUPLINGS 4
#define AE_HAS_ERRORS 1
#define AE_HAS_CELLS 1
#define AE_HAS_GROUND 1
#define AE_HAS_GYRO_DRIVEN 1
#define AE_HAS_RIGID_BODY 1
#define AE_HAS_SINGER 1
#define AE_HAS_FALLBACK 1
#define AE_HAS_MONITOR 1
#define AE_HAS_ORBIT 1
#define AE_HAS_COVARIANCES 1
#define AE_LEARNS 1
