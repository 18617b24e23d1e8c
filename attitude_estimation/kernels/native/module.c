/* Makes a NumPy generalised ufunc of each kernel. */
#include "loop.h" /* first, as Python.h must be */

#include "covariance.h"
#include "particles.h"
#include "rigid_body.h"
#include "rotations.h"
#include "steps.h"
#include "unscented.h"

static Kernel *const kernels[] = {
    &dot_kernel, &length_kernel, &cross_kernel, &skew_kernel, &transform_kernel, &multiply_kernel,
    &outer_kernel, &unit_kernel, &compose_kernel,
    &to_reference_kernel, &to_body_kernel, &from_rotvec_kernel, &as_rotvec_kernel, &plus_kernel,
    &minus_kernel, &as_matrix_kernel, &turn_between_kernel, &across_kernel, &from_matrix_kernel,
    &from_euler_kernel, &as_euler_kernel, &integrate_rate_kernel, &euler_axes_kernel,
    &from_rodrigues_kernel, &as_rodrigues_kernel, &turn_by_gyro_kernel, &project_kernel,
    &invert_kernel, &cholesky_kernel, &propagate_kernel, &attitude_variance_kernel,
    &kalman_update_kernel, &reset_covariance_kernel, &apply_correction_kernel,
    &turning_transition_kernel, &as_direction_kernel, &add_to_attitude_kernel, &add_to_rate_kernel,
    &unscented_moments_kernel, &sigma_offsets_kernel, &normalised_weights_kernel,
    &cloud_moments_kernel, &scattered_kernel, &outside_torque_kernel, &rigid_body_step_kernel,
    &rigid_body_transition_kernel, &linearise_direction_kernel, &covariance_with_rate_kernel,
};

static PyMethodDef methods[] = {{"_adopt_record", adopt_record, METH_O, NULL}, {NULL}};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_native", NULL, -1, methods};

PyMODINIT_FUNC PyInit__native(void) {
    static PyUFuncGenericFunction loops[] = {loop};
    static char types[MOST_OPERANDS];
    memset(types, NPY_DOUBLE, sizeof types);
    import_array();
    import_umath();
    PyObject *module = PyModule_Create(&definition);
    if (!module) return NULL;
    EACH(i, (ptrdiff_t)(sizeof kernels / sizeof *kernels)) {
        Kernel *kernel = kernels[i];
        kernel->self = kernel;
        PyObject *ufunc = PyUFunc_FromFuncAndDataAndSignature(
            loops, &kernel->self, types, 1, kernel->inputs, kernel->outputs, PyUFunc_None,
            kernel->name, NULL, 0, kernel->signature);
        kernel->ufunc = ufunc;
        if (!ufunc || PyModule_AddObjectRef(module, kernel->name, ufunc) < 0) {
            Py_DECREF(module);
            return NULL;
        }
        general_call = ((PyUFuncObject *)ufunc)->vectorcall;
        ((PyUFuncObject *)ufunc)->vectorcall = quick_call;
    }
    return module;
}
