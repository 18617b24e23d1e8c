/* Times as text, exact to the nanosecond: seconds, or ISO 8601. Part of replay.c. */

#define NS INT64_C(1000000000)
#define DAY_S INT64_C(86400)
#define LATEST_S 4.6e9 /* past which the estimator takes no stamp */

static int64_t floored(int64_t a, int64_t b) { return a / b - (a % b < 0); }
static bool is_digit(char c) { return c >= '0' && c <= '9'; }

/* Of a number with more digits than a double holds. A half goes to the even neighbour. */
static ae_ns exact_billionths(const char *text) {
    const char *at = text + strspn(text, "+-"), *end = at + strspn(at, "0123456789.");
    long power = (long)strspn(at, "0123456789") + 8 + (*end ? strtol(end + 1, NULL, 10) : 0);
    int64_t whole = 0;
    int tenths = 0;
    bool beyond = false;
    for (; at < end || power >= 0; power--) {
        at += at < end && *at == '.';
        int digit = at < end ? *at++ - '0' : 0;
        if (power >= 0) whole = 10 * whole + digit;
        else if (power == -1) tenths = digit;
        else beyond |= digit > 0;
    }
    whole += tenths > 5 || (tenths == 5 && (beyond || whole % 2));
    return *text == '-' ? -whole : whole;
}

static bool parse_seconds(const char *text, ae_ns *stamp_ns) {
    char *end;
    double seconds = strtod(text, &end);
    if (!*text || *end || text[strspn(text, "0123456789+-.eE")] || !(fabs(seconds) < LATEST_S))
        return false;
    *stamp_ns = fabs(seconds) <= 1e6 ? (ae_ns)rint(seconds * 1e9) : exact_billionths(text);
    return true;
}

/* Since 1970. A year counted from March ends with its leap day. */
static int64_t day_number(int year, int month, int day) {
    int y = year - (month < 3), m = (month + 9) % 12;
    return 365 * y + y / 4 - y / 100 + y / 400 + (153 * m + 2) / 5 + day - 719469;
}

static bool take_mark(const char **at, const char *marks) {
    return **at && strchr(marks, **at) && ++*at;
}

/* -1 if it has too few digits. */
static int take_digits(const char **at, int fewest, int most) {
    int value = 0, count = 0;
    for (; count < most && is_digit(**at); count++) value = 10 * value + *(*at)++ - '0';
    return count < fewest ? -1 : value;
}

/* The nanoseconds since midnight, or -1. */
static int64_t take_clock(const char **at) {
    int hour = take_digits(at, 1, 2), minute = take_mark(at, ":") ? take_digits(at, 2, 2) : -1;
    int second = 0;
    int64_t fraction = 0;
    if (take_mark(at, ":") && (second = take_digits(at, 2, 2)) >= 0 && take_mark(at, ".,")) {
        if (!is_digit(**at)) return -1;
        for (int64_t unit = NS / 10; is_digit(**at); unit /= 10)
            fraction += unit * (*(*at)++ - '0');
    }
    if (hour < 0 || hour > 23 || minute < 0 || minute > 59 || second < 0 || second > 60) return -1;
    return ((hour * 60 + minute) * 60 + second) * NS + fraction;
}

/* As Unix time. It is UTC unless it has an offset. */
static bool parse_iso(const char *at, ae_ns *stamp_ns) {
    int year = take_digits(&at, 4, 4), month = take_mark(&at, "-") ? take_digits(&at, 2, 2) : -1;
    int day = take_mark(&at, "-") ? take_digits(&at, 2, 2) : -1, offset = 0;
    if (year < 1825 || year > 2114 || month < 1 || month > 12 || day < 1 ||
        day_number(year, month, day) >= day_number(year + month / 12, month % 12 + 1, 1))
        return false;
    int64_t clock = *at && is_digit(at[1]) && take_mark(&at, "Tt ") ? take_clock(&at) : 0;
    take_mark(&at, " ");
    if (take_mark(&at, "+-")) {
        int sign = at[-1] == '-' ? -1 : 1, hours = take_digits(&at, 2, 2);
        take_mark(&at, ":");
        int minutes = *at ? take_digits(&at, 2, 2) : 0;
        if (hours < 0 || minutes < 0) return false;
        offset = sign * (hours * 60 + minutes) * 60;
    } else if (is_same_word("z", at) || is_same_word("utc", at)) at = "";
    *stamp_ns = (day_number(year, month, day) * DAY_S - offset) * NS + clock;
    return clock >= 0 && !*at;
}

typedef struct {
    char text[64];
} time_text;

/* With no 64-bit conversion, which a small C library may lack. */
static time_text format_time(ae_ns stamp_ns, bool dated) {
    time_text out;
    int64_t size = dated || stamp_ns >= 0 ? stamp_ns : -stamp_ns, seconds = floored(size, NS);
    int length;
    if (dated) {
        int64_t days = floored(seconds, DAY_S);
        int year = 1968 + (int)(days / 365), month = 1, rest = (int)(seconds - days * DAY_S);
        while (day_number(year + 1, 1, 1) <= days) year++;
        while (month < 12 && day_number(year, month + 1, 1) <= days) month++;
        length = sprintf(out.text, "%04d-%02d-%02dT%02d:%02d:%02d", year, month,
                         (int)(days - day_number(year, month, 0)), rest / 3600, rest / 60 % 60,
                         rest % 60);
    } else length = sprintf(out.text, "%s%.0f", stamp_ns < 0 ? "-" : "", (double)seconds);
    length += sprintf(out.text + length, ".%09ld", (long)(size - seconds * NS));
    while (out.text[length - 1] == '0') length--;
    strcpy(out.text + length - (out.text[length - 1] == '.'), dated ? "Z" : "");
    return out;
}
