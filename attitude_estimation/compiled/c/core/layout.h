/* Where each block lies in the state, and what is known of it at the start. */

static inline int belief_size(int n) { return 1 + n + n * n; }
static inline quaternion attitude_of(const real *belief) { return load_quaternion(belief); }
#define STATES(belief) ((belief) + 1) /* so that a state's index is its row of the covariance */
#define COVARIANCE(motion, belief) ((belief) + 1 + (motion)->size)

static inline void copy_belief(const ae_motion *motion, real *to, const real *from) {
    copy_many(to, from, belief_size(motion->size));
}

static inline matrix attitude_covariance(const ae_motion *motion, const real *belief) {
    return block_at(COVARIANCE(motion, belief), motion->size, 0, 0);
}

static inline real attitude_variance(const ae_motion *motion, const real *belief) {
    return variance_at(COVARIANCE(motion, belief), motion->size, 0);
}

static inline bool is_gyro_driven(const ae_motion *motion) {
    return !(AE_HAS_RIGID_BODY || AE_HAS_SINGER) ||
           (AE_HAS_GYRO_DRIVEN && motion->dynamics->kind == AE_GYRO_DRIVEN);
}

static inline bool is_rigid_body(const ae_motion *motion) {
    return AE_HAS_RIGID_BODY && motion->dynamics->kind == AE_RIGID_BODY;
}

static inline bool has_free_rotation(const ae_motion *motion) {
    return AE_HAS_ERRORS && motion->has_free_rotation;
}

static real usual_sigma(const ae_sensor *sensor, const ae_usual *usual, int kind) {
    return kind == AE_BIAS ? usual->bias_sigma : sensor->kind == AE_VECTOR ? R(0.02) : R(0.01);
}

/* The size of the state. `usual` are the blocks that a second filter adds, or null. */
static int lay_out(ae_motion *motion, const ae_model *model, const ae_dynamics *dynamics,
                   const ae_usual *usual) {
    motion->model = model;
    motion->dynamics = dynamics;
    motion->size = motion->own_size = 3 + dynamics->states.size;
    motion->sensors = motion->gyros = 0;
    motion->bias_gyro = motion->gravity = motion->compass = -1;
    motion->imperfect = motion->considers = false;
    EACH(s, model->sensor_count) {
        const ae_sensor *sensor = model->sensors + s;
        bool is_gyro = sensor->kind == AE_GYRO;
        ae_layout *at = motion->layouts + s;
        *at = (ae_layout){(short)motion->size, (short)motion->size, {0}, {0}, 0, false, 0};
        if (is_gyro && dynamics == &model->fallback) continue;
        motion->sensors |= BIT(s);
        motion->gyros |= is_gyro ? BIT(s) : 0;
        if (is_on_ground(sensor))
            *(sensor->ground == AE_GRAVITY ? &motion->gravity : &motion->compass) = s;
        at->imperfect = is_cells(sensor);
        EACH(kind, AE_BLOCKS) {
            const ae_block *block = block_of(sensor, kind);
            int size = block ? block->size : 0;
            if (usual && usual[s].blocks & BIT(kind))
                size = kind == AE_MISALIGNMENT && sensor->kind != AE_ATTITUDE ? 6 : 3;
            if (!size) continue;
            bool is_gyro_bias = is_gyro && kind == AE_BIAS;
            at->imperfect |= !is_gyro_bias || block->considered;
            if (is_gyro_bias && !dynamics->with_bias) continue;
            if (is_gyro_bias && motion->bias_gyro < 0) motion->bias_gyro = s;
            at->row[kind] = (short)motion->size;
            at->size[kind] = (short)size;
            at->considered |= block->considered ? BIT(kind) : 0;
            motion->size += size;
        }
        at->past = (short)motion->size;
        motion->imperfect |= at->imperfect;
        motion->considers |= at->considered != 0;
    }
    return motion->size;
}

static void take_block(ae_motion *motion, int row, int size, const ae_block *block) {
    EACH(i, size) {
        motion->variance[row + i] = block->size ? block->variance[i] : 0;
        motion->walk[row + i] = block->size ? block->walk[i] : 0;
        motion->decay[row + i] = block->size ? block->decay[i] : 0;
        motion->decays |= motion->decay[row + i] != 0;
    }
}

static vector free_effect(const ae_motion *motion, int row) {
    const real *effect = motion->free_effect + row;
    return vector_of(effect[0], effect[motion->size], effect[2 * motion->size]);
}

/* An entry of the covariance that is taken out of the prior, and put back into each estimate. */
static real free_covariance(const ae_motion *motion, int i, int j) {
    if (!has_free_rotation(motion)) return 0;
    return dot(free_effect(motion, i), transform(motion->free_rotation, free_effect(motion, j)));
}

/* No sample shows a rotation of the body's axes that no sensor or inertia fixes, but a linearised
 * filter would come to believe that it knows it. */
static void find_free_rotation(ae_motion *motion) {
    int n = motion->size;
    motion->has_free_rotation = AE_HAS_ERRORS && !is_rigid_body(motion) && !is_strapdown(motion);
    EACH_OF(s, motion->sensors)
        motion->has_free_rotation &=
            motion->layouts[s].row[AE_MISALIGNMENT] && !sensor_of(motion, s)->defines_body;
    if (!has_free_rotation(motion)) return;
    matrix information = eye(1);
    fill(motion->free_effect, 3 * n, 0);
    EACH(i, 3) motion->free_effect[i * n + i] = 1;
    EACH_OF(s, motion->sensors)
        EACH(t, motion->layouts[s].size[AE_MISALIGNMENT]) {
            const ae_sensor *sensor = sensor_of(motion, s);
            int row = motion->layouts[s].row[AE_MISALIGNMENT] + t;
            vector effect;
            if (is_cells(sensor)) {
                const ae_cell *cell = sensor->cells + t / 2;
                effect = cross(t % 2 ? cell->v : cell->u, cell->normal);
            } else
                EACH(i, 3) {
                    vector own = load(sensor->mounting_matrix.e[i]);
                    effect.e[i] = sensor->kind == AE_ATTITUDE
                                      ? -own.e[t]
                                      : skew(own).e[term_row(t)][term_column(t)];
                }
            EACH(i, 3) motion->free_effect[i * n + row] = effect.e[i];
            real variance = motion->variance[row] + LEAST_VARIANCE;
            information = sum(information, outer(scaled(effect, 1 / variance), effect));
        }
    motion->free_rotation = invert(information);
}

/* After `lay_out`, once the motion has its arrays. */
static void take_priors(ae_motion *motion, const ae_usual *usual) {
    const ae_dynamics *dynamics = motion->dynamics;
    motion->decays = false;
    motion->singer_seconds = UNKNOWN;
    EACH(i, 3) {
        motion->variance[i] = motion->decay[i] = 0;
        motion->walk[i] = dynamics->attitude_walk.e[i];
    }
    take_block(motion, 3, dynamics->states.size, &dynamics->states);
    EACH_OF(s, motion->sensors) {
        const ae_sensor *sensor = sensor_of(motion, s);
        ae_layout *at = motion->layouts + s;
        EACH(kind, AE_BLOCKS)
            if (at->row[kind]) {
                take_block(motion, at->row[kind], at->size[kind], block_of(sensor, kind));
                if (usual && usual[s].blocks & BIT(kind))
                    EACH(i, at->size[kind]) {
                        int row = at->row[kind] + i;
                        motion->variance[row] = squared(usual_sigma(sensor, usual + s, kind));
                        motion->walk[row] = greater(motion->walk[row],
                                                    2 * motion->variance[row] * motion->decay[row]);
                    }
            }
        if (sensor->kind == AE_VECTOR && at->row[AE_BIAS]) {
            matrix bias = diagonal_matrix(load(motion->variance + at->row[AE_BIAS]));
            at->widest_offset = 4 * root(trace_of(project(sensor->offset_to_body, bias)));
        }
    }
    find_free_rotation(motion);
}
