/* Reads a CSV file a row at a time. Part of replay.c. */

typedef struct {
    FILE *file;
    const char *path;
    long line;
    char *text, *header, **cells, **names;
    size_t text_room, cell_room;
    int count, width; /* of this row's cells, and of the header's */
} table;

/* Ends the program. A line of 0 is the whole file. */
static void refuse(const char *path, long line, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    if (line) fprintf(stderr, "replay: error: %s:%ld: ", path, line);
    else fprintf(stderr, "replay: error: %s: ", path);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    exit(2);
}

/* The array, with room for one more than `count` items. */
static void *with_room(void *items, size_t *room, size_t count, size_t size) {
    if (count < *room) return items;
    *room = count + count / 2 + 64;
    if (!(items = realloc(items, *room * size))) {
        fputs("replay: error: the memory has run out; split the log\n", stderr);
        exit(1);
    }
    return items;
}

/* False at the end of the file. */
static bool read_line(table *t) {
    size_t length = 0;
    int c;
    t->line++;
    for (;; t->text[length++] = (char)c) {
        t->text = with_room(t->text, &t->text_room, length, 1);
        c = getc(t->file);
        if (c == EOF || c == '\n' || c == '\r') break;
        if (!c) refuse(t->path, t->line, "this is not text in UTF-8; save it as such a CSV");
    }
    if (ferror(t->file)) refuse(t->path, 0, "cannot be read (%s)", strerror(errno));
    if (c == '\r' && (c = getc(t->file)) != '\n') ungetc(c, t->file);
    t->text[length] = 0;
    return c != EOF || length;
}

static bool is_blank(char c) { return c == ' ' || c == '\t'; }

/* In place, without the quotation marks and the spaces around each cell. */
static void split_line(table *t, char *from) {
    bool more = true;
    for (t->count = 0; more; from++) {
        while (is_blank(*from)) from++;
        char *cell = from, *to = from;
        bool quoted = *from == '"';
        for (from += quoted; *from && (quoted || *from != ','); from++) {
            if (quoted && *from == '"' && from[1] != '"') quoted = false;
            else *to++ = quoted && *from == '"' ? *from++ : *from;
        }
        if (quoted) refuse(t->path, t->line, "a quotation mark is not closed; fix that line");
        more = *from;
        while (to > cell && is_blank(to[-1])) to--;
        *to = 0;
        t->cells = with_room(t->cells, &t->cell_room, (size_t)t->count, sizeof *t->cells);
        t->cells[t->count++] = cell;
    }
}

static int folded(char c) { return c == ' ' ? '_' : tolower((unsigned char)c); }

/* What follows `start` in the text, whatever their case. Null if it begins otherwise. */
static const char *after(const char *start, const char *text) {
    for (; *start; start++, text++)
        if (folded(*start) != folded(*text)) return NULL;
    return text;
}

/* A header may begin with # too, if a column's name does. It is known by its time column. */
static bool is_comment(const char *text) {
    if (*text != '#') return false;
    for (const char *cell = text; cell; cell = strchr(cell, ',')) {
        const char *rest = after(REPLAY_TIME_COLUMN, cell += strspn(cell, ", \""));
        if (rest && strchr(",", rest[strspn(rest, " \"")])) return false;
    }
    return true;
}

static bool is_at_end(table *t) { return ungetc(getc(t->file), t->file) == EOF; }

/* Passes over empty rows, and comments above the header. False at the end of the file. */
static bool read_row(table *t) {
    while (read_line(t)) {
        char *text = t->text + 3 * (t->line == 1 && !strncmp(t->text, "\xEF\xBB\xBF", 3));
        if (!t->names && is_comment(text)) continue;
        split_line(t, text);
        int filled = t->count;
        while (filled && !*t->cells[filled - 1]) filled--;
        if (!filled) continue;
        if (t->names && t->count < t->width && is_at_end(t)) {
            fprintf(stderr, "replay: warning: dropped the last line, %s:%ld, which is cut short\n",
                    t->path, t->line);
            return false;
        }
        if (t->names && (t->count < t->width || filled > t->width))
            refuse(t->path, t->line, "this row has %d cells and the header %d; fix or remove it",
                   t->count, t->width);
        return true;
    }
    return false;
}

/* With its header read. False if it cannot be opened. */
static bool open_table(table *t, const char *path) {
    *t = (table){.file = fopen(path, "rb"), .path = path};
    if (!t->file) return false;
    if (!read_row(t)) refuse(path, 0, "is empty; give a log with a header and rows");
    *t = (table){t->file, path, t->line, .header = t->text, .names = t->cells, .width = t->count};
    while (!*t->names[t->width - 1] && t->width > 1) t->width--;
    return true;
}

static void close_table(table *t) {
    fclose(t->file);
    free(t->text);
    free(t->header);
    free(t->cells);
    free(t->names);
}

static bool is_same_word(const char *word, const char *text) {
    return (text = after(word, text)) && !*text;
}

/* -1 if there is none. An exact name goes before one in another case. */
static int column_of(const table *t, const char *name) {
    int found = -1;
    for (int exact = 1; exact >= 0 && found < 0; exact--)
        for (int i = 0; i < t->width; i++) {
            if (exact ? strcmp(name, t->names[i]) != 0 : !is_same_word(name, t->names[i])) continue;
            if (found >= 0)
                refuse(t->path, t->line, "columns %d and %d are both '%s'; rename one", found + 1,
                       i + 1, name);
            found = i;
        }
    return found;
}

/* NaN for an empty cell, and infinity for one that says it is no finite number. */
static double number_in(const table *t, int column) {
    static const char *const EMPTY[] = {"", "-", "--", "na", "n/a", "#n/a", "null", "none"};
    const char *cell = t->cells[column];
    char *end;
    double value = strtod(cell, &end);
    if (*cell && !*end && !strpbrk(cell, "xX(")) return isfinite(value) ? value : (double)INFINITY;
    for (size_t i = 0; i < sizeof EMPTY / sizeof *EMPTY; i++)
        if (is_same_word(EMPTY[i], cell)) return (double)NAN;
    refuse(t->path, t->line, "column '%s': '%.40s' is no plain number; " OR_CONVERT,
           t->names[column], cell);
    return 0;
}
