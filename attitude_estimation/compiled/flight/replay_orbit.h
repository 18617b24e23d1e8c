/* The surroundings, by a cubic through the library's table of them. Part of replay.c.
 *
 * In flight they come from your own orbit and field models, by way of `ae_place_of`.
 */

#define SURROUNDINGS "surroundings.csv"

enum { PLACE_REALS = sizeof(ae_place) / sizeof(ae_real) };
enum { FRAME = offsetof(ae_place, orbit_frame) / sizeof(ae_real) };

typedef struct {
    ae_ns stamp_ns;
    double numbers[PLACE_REALS]; /* in the order of `ae_place` */
} node;

typedef struct {
    char *path;
    node *nodes;
    size_t count, room;
    const recording *log;
} ephemeris;

/* The table lies beside the program, or else in the working folder. */
static void read_ephemeris(const char *program, ephemeris *known) {
    const char *slash = strrchr(program, '/');
    size_t folder = slash ? (size_t)(slash + 1 - program) : 0, room = 0;
    table t;
    known->path = with_room(NULL, &room, folder + sizeof SURROUNDINGS, 1);
    strcpy((char *)memcpy(known->path, program, folder) + folder, SURROUNDINGS);
    if (!open_table(&t, known->path) && !open_table(&t, SURROUNDINGS))
        refuse(known->path, 0, "cannot be read; keep the export's copy beside this program");
    if (t.width != 1 + PLACE_REALS) refuse(t.path, 1, "has the wrong columns; export it again");
    while (read_row(&t)) {
        known->nodes = with_room(known->nodes, &known->room, known->count, sizeof(node));
        node *row = known->nodes + known->count++;
        if (!parse_seconds(t.cells[0], &row->stamp_ns) ||
            (known->count > 1 && row->stamp_ns <= row[-1].stamp_ns))
            refuse(t.path, t.line, "this time is wrong; export it again");
        for (int i = 0; i < PLACE_REALS; i++) row->numbers[i] = number_in(&t, 1 + i);
    }
    if (!known->count) refuse(t.path, 0, "has no rows; export it again");
    close_table(&t);
}

static ae_ns from_epoch(ae_ns stamp_ns) {
    return stamp_ns > REPLAY_UNIX_FROM_NS ? stamp_ns - AE_EPOCH_UNIX_NS : stamp_ns;
}

/* The first of the four around this stamp. */
static const node *nodes_at(const ephemeris *known, ae_ns stamp_ns) {
    ae_ns first_ns = (floored(from_epoch(stamp_ns), REPLAY_NODE_NS) - 1) * REPLAY_NODE_NS;
    const node *first = bsearch(&first_ns, known->nodes, known->count, sizeof(node), by_stamp);
    const node *last = known->nodes + known->count - 1;
    if (!first || last - first < 3 || first[3].stamp_ns != first_ns + 3 * REPLAY_NODE_NS)
        refuse(known->path, 0,
               "has no orbit for the time %s, but only for times between %s and %s; export again "
               "with this log",
               time_of(known->log, stamp_ns).text, time_of(known->log, known->nodes->stamp_ns).text,
               time_of(known->log, last->stamp_ns).text);
    return first;
}

static void find_place(void *context, ae_ns stamp_ns, ae_place *place) {
    const node *near = nodes_at(context, stamp_ns);
    double u = (double)(from_epoch(stamp_ns) - near[1].stamp_ns) / (double)REPLAY_NODE_NS;
    double weights[4] = {-u * (u - 1) * (u - 2) / 6, (u + 1) * (u - 1) * (u - 2) / 2,
                         -(u + 1) * u * (u - 2) / 2, (u + 1) * u * (u - 1) / 6};
    double sums[PLACE_REALS] = {0};
    ae_real row[PLACE_REALS];
    for (int k = 0; k < 4; k++) {
        double alike = 0; /* a quaternion may change its sign between nodes */
        for (int i = FRAME; i < FRAME + 4; i++) alike += near[k].numbers[i] * near[1].numbers[i];
        for (int i = 0; i < PLACE_REALS; i++) {
            bool flips = alike < 0 && i >= FRAME && i < FRAME + 4;
            sums[i] += (flips ? -weights[k] : weights[k]) * near[k].numbers[i];
        }
    }
    for (int i = 0; i < PLACE_REALS; i++) row[i] = (ae_real)sums[i];
    memcpy(place, row, sizeof row);
}
