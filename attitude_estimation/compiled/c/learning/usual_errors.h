/* Gives sensors the errors that most such sensors have, where the settings declare none. */

/* 1, or three times a power of ten as the Earth's field is in any unit. */
static real rough_length(const ae_trace *trace) {
    real lengths[AE_RECENT];
    int count = 0;
    EACH(age, recent_count(trace))
        if ((lengths[count] = length(vector_aged(trace, age))) > 0) count++;
    sort(lengths, count);
    real usual = count ? (lengths[(count - 1) / 2] + lengths[count / 2]) / 2 : 1,
         decade = MATH(log)(10);
    if ((usual > R(0.7) && usual < R(1.5)) || usual == INF) return 1;
    return 3 * MATH(exp)(decade * MATH(floor)(MATH(log)(usual / 3) / decade + R(0.5)));
}

/* Which sensor had best define the body: of the attitude, or else of the Sun. 0 for none. */
static int claim_to_define(const ae_sensor *sensor, real size) {
    if (sensor->kind == AE_ATTITUDE) return 3;
    if (sensor->kind != AE_VECTOR) return is_cells(sensor) ? 2 : 0;
    return size != 1 ? 0 : sensor->reference == AE_GIVEN || sensor->reference == AE_FIELD ? 1 : 2;
}

/* False if there are none to add. With no pipeline, they are the most that there could be. */
static bool find_usual_errors(const ae_model *model, const ae_pipeline *p, ae_usual *usual) {
    int defining = -1, best = 0;
    EACH(s, model->sensor_count) {
        const ae_sensor *sensor = model->sensors + s;
        real size = p && sensor->kind == AE_VECTOR ? rough_length(&p->channels[s]->trace) : 0;
        int claim = claim_to_define(sensor, size), first = sensor->kind == AE_VECTOR ? AE_BIAS
                                                           : sensor->kind == AE_GYRO
                                                               ? AE_SCALE
                                                               : AE_MISALIGNMENT;
        if (claim > best && (p || sensor->kind == AE_ATTITUDE)) {
            best = claim;
            defining = s;
        }
        usual[s] =
            (ae_usual){0, size == 1 ? R(0.07) : size / 15}; /* 7% of its length, to one digit */
        if (!is_cells(sensor))
            for (int kind = first; kind <= AE_MISALIGNMENT; kind++) {
                const ae_block *block = block_of(sensor, kind);
                bool declared = false;
                EACH(i, block->size) declared |= block->variance[i] != 0;
                if (!declared) usual[s].blocks |= BIT(kind);
            }
    }
    if (defining >= 0) usual[defining].blocks = 0;
    EACH(s, model->sensor_count)
        if (usual[s].blocks) return true;
    return false;
}
