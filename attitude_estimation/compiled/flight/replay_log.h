/* Reads a native log into one stream of samples for each source, as the library does: in order of
 * time, and without the samples that are not whole. Part of replay.c.
 */

#define CONVERTED "(converted)" /* the column that marks a log which needs no layout keys */
#define YEAR_NS (365 * DAY_S * NS)

/* A source's numbers are its `width` values, and then any reference. */
typedef struct {
    ae_ns stamp_ns;
    long line;
    size_t first; /* of its numbers */
} record;

typedef struct {
    int columns[REPLAY_MOST_COLUMNS];
    bool is_present;
    record *records;
    ae_real *numbers;
    size_t count, room, number_room, next;
    long dropped, first_dropped;
} stream;

typedef struct {
    stream streams[SOURCE_COUNT];
    ae_ns *stamps; /* of its rows */
    size_t count, room;
    bool converted, dated;
    ae_ns shift_ns; /* added to a stamp, it gives the time on the log's clock */
} recording;

static const char *name_of(const recording *log, const source *of, int i) {
    return (log->converted ? of->native_columns : of->columns)[i];
}

/* The library would take such a column, and convert it. */
static void refuse_unit(const table *t, const char *name) {
    for (int i = 0; i < t->width; i++) {
        const char *rest = after(name, t->names[i] + strspn(t->names[i], "#% '"));
        if (rest && (!*rest || strchr(" _[(", *rest)))
            refuse(t->path, t->line, "there is '%.60s' but no '%s'; " OR_CONVERT, t->names[i],
                   name);
    }
}

static void find_columns(const table *t, const recording *log, const source *of, stream *into) {
    const char *missing = NULL;
    int found = 0;
    for (int i = of->count - 1; i >= 0; i--) {
        into->columns[i] = column_of(t, name_of(log, of, i));
        if (into->columns[i] >= 0) found++;
        else missing = name_of(log, of, i);
    }
    into->is_present = !missing;
    if (!missing || of->role == TIMES_ONLY) return;
    refuse_unit(t, missing);
    if (found || of->is_needed)
        refuse(t->path, t->line, "no column '%s' for '%s'; add it, or " CONVERT, missing, of->name);
}

static void add_stamp(recording *log, ae_ns stamp_ns) {
    log->stamps = with_room(log->stamps, &log->room, log->count, sizeof *log->stamps);
    log->stamps[log->count++] = stamp_ns;
}

static void drop(stream *from, long line) {
    if (!from->dropped++) from->first_dropped = line;
}

static void take_sample(const table *t, const source *of, stream *into, ae_ns stamp_ns) {
    size_t size = (size_t)of->count, first = into->count * size;
    int empty = 0, finite = 0;
    into->numbers = with_room(into->numbers, &into->number_room, first + size, sizeof(ae_real));
    for (int i = 0; i < of->count; i++) {
        double value = number_in(t, into->columns[i]);
        empty += i < of->width && isnan(value);
        finite += isfinite(value) != 0;
        into->numbers[first + (size_t)i] = (ae_real)(isfinite(value) ? value : (double)NAN);
    }
    if (empty == of->width) return;
    if (finite < (of->has_cells ? 1 : of->count)) {
        drop(into, t->line);
        return;
    }
    into->records = with_room(into->records, &into->room, into->count, sizeof(record));
    into->records[into->count++] = (record){stamp_ns, t->line, first};
}

static ae_ns time_in(const table *t, int column, recording *log) {
    const char *cell = t->cells[column];
    ae_ns stamp_ns = 0;
    bool dated = parse_iso(cell, &stamp_ns);
    if (!dated && !parse_seconds(cell, &stamp_ns))
        refuse(t->path, t->line,
               "the time '%.40s' is neither seconds nor ISO 8601 within 145 years of "
               "1970; " OR_CONVERT,
               cell);
    if (log->count && dated != log->dated)
        refuse(t->path, t->line, "dates and seconds are mixed; write every time in one way");
    log->dated = dated;
    return stamp_ns;
}

static void read_rows(table *t, recording *log) {
    log->converted = column_of(t, CONVERTED) >= 0;
    if (*REPLAY_FOREIGN_KEY && !log->converted)
        refuse(t->path, 0,
               "the settings describe logs by %s, which replay cannot apply; " CONVERT ". If this "
               "log is native, with any time_offset added, give it a column named " CONVERTED,
               REPLAY_FOREIGN_KEY);
    const char *name = log->converted ? "time" : REPLAY_TIME_COLUMN;
    int time = column_of(t, name);
    if (time < 0)
        refuse(t->path, t->line,
               "no column '%s'; begin with a header that has commas between its names, or " CONVERT,
               name);
    if (!log->converted && column_of(t, "date") >= 0 && !REPLAY_NAMES_TIME)
        refuse(t->path, t->line, "the column 'date' may be part of the time; " OR_CONVERT);
    for (int s = 0; s < SOURCE_COUNT; s++) find_columns(t, log, SOURCES + s, log->streams + s);
    while (read_row(t)) {
        ae_ns stamp_ns = time_in(t, time, log);
        add_stamp(log, stamp_ns);
        for (int s = 0; s < SOURCE_COUNT; s++)
            if (log->streams[s].is_present) take_sample(t, SOURCES + s, log->streams + s, stamp_ns);
    }
}

static int by_stamp(const void *a, const void *b) {
    return (*(const ae_ns *)a > *(const ae_ns *)b) - (*(const ae_ns *)a < *(const ae_ns *)b);
}

static int by_stamp_and_line(const void *a, const void *b) {
    int order = by_stamp(a, b);
    return order ? order : ((const record *)a)->line > ((const record *)b)->line ? 1 : -1;
}

/* Of samples with one stamp, the first holds. */
static void put_in_order(const char *path, const source *of, stream *samples, ae_ns shift_ns) {
    size_t kept = 0, clashes = 0, bytes = (size_t)of->width * sizeof(ae_real);
    record *records = samples->records;
    if (samples->count) qsort(records, samples->count, sizeof *records, by_stamp_and_line);
    for (size_t i = 0; i < samples->count; i++) {
        records[i].stamp_ns += shift_ns;
        if (!kept || records[i].stamp_ns != records[kept - 1].stamp_ns) {
            records[kept++] = records[i];
            continue;
        }
        drop(samples, records[i].line);
        clashes += memcmp(samples->numbers + records[i].first,
                          samples->numbers + records[kept - 1].first, bytes) != 0;
    }
    if (clashes > 2 && clashes > kept / 2)
        refuse(path, samples->first_dropped,
               "many samples of '%s' share their time with a different one; save the times with "
               "all their digits, or give each run alone",
               of->name);
    samples->count = kept;
    if (of->role == TIMES_ONLY) return;
    if (samples->dropped)
        fprintf(stderr,
                "replay: warning: dropped %ld of '%s' (not whole, not finite or repeated), the "
                "first at %s:%ld\n",
                samples->dropped, of->name, path, samples->first_dropped);
    if (!kept && of->is_needed && of->role == INPUT)
        refuse(path, 0, "holds no value of '%s', to which a sensor is coupled; add it", of->name);
    if (!kept && of->is_needed)
        fprintf(stderr, "replay: warning: %s holds no usable sample of '%s'\n", path, of->name);
}

/* Stamps count from the settings' epoch. Dates and Unix times do not. */
static ae_ns shift_of(const recording *log) {
    size_t unix_times = 0;
    for (size_t i = 0; i < log->count; i++) unix_times += log->stamps[i] > REPLAY_UNIX_FROM_NS;
    return log->dated || 2 * unix_times >= log->count ? AE_EPOCH_UNIX_NS : 0;
}

/* Where a `time_offset` moves some samples, the rows are the times that have any. */
static void list_stamps(recording *log) {
    size_t kept = 0;
    for (size_t i = 0; i < log->count; i++) log->stamps[i] -= log->shift_ns;
    if (REPLAY_HAS_OFFSETS && !log->converted) {
        log->count = 0;
        for (const stream *each = log->streams; each < log->streams + SOURCE_COUNT; each++)
            for (size_t i = 0; i < each->count; i++) add_stamp(log, each->records[i].stamp_ns);
    }
    qsort(log->stamps, log->count, sizeof *log->stamps, by_stamp);
    for (size_t i = 0; i < log->count; i++)
        if (!kept || log->stamps[i] != log->stamps[kept - 1]) log->stamps[kept++] = log->stamps[i];
    log->count = kept;
}

static time_text time_of(const recording *log, ae_ns stamp_ns) {
    return format_time(stamp_ns + log->shift_ns, log->dated);
}

/* Such as those of a clock that was not yet set, which the library drops. */
static void refuse_strays(const char *path, const recording *log) {
    ae_ns middle = log->stamps[log->count / 2], stray = 0;
    size_t strays = 0;
    for (size_t i = 0; i < log->count; i++)
        if (log->stamps[i] < middle - YEAR_NS || log->stamps[i] > middle + YEAR_NS) {
            stray = log->stamps[i];
            strays++;
        }
    if (strays && 100 * strays <= log->count)
        refuse(path, 0, "the time %s is over a year from the rest; " OR_CONVERT,
               time_of(log, stray).text);
}

static void read_log(const char *path, recording *log) {
    table t;
    size_t samples = 0;
    if (!open_table(&t, path)) refuse(path, 0, "cannot be read (%s)", strerror(errno));
    read_rows(&t, log);
    close_table(&t);
    for (int s = 0; s < SOURCE_COUNT; s++)
        samples += SOURCES[s].role == SENSOR ? log->streams[s].count : 0;
    if (!samples) refuse(path, 0, "holds no usable sample of any sensor; check its cells");
    log->shift_ns = shift_of(log);
    for (size_t i = 0; i < log->count; i++) /* so that no sum of stamps overflows */
        if (fabs((double)log->stamps[i] - (double)log->shift_ns) > LATEST_S * 1e9)
            refuse(path, 0, "the time %s is over 145 years from the settings' epoch; fix either",
                   format_time(log->stamps[i], log->dated).text);
    for (int s = 0; s < SOURCE_COUNT; s++)
        put_in_order(path, SOURCES + s, log->streams + s,
                     (log->converted ? 0 : SOURCES[s].offset_ns) - log->shift_ns);
    list_stamps(log);
    refuse_strays(path, log);
}
