/* The Detector's hottest loops, which as array passes cost several times as much.
 *
 * loops.py lists each one's arrays, and checks them. They are dense, and their sizes come first.
 * A loop keeps no state, and bounds every index that it works out from an array's values.
 */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define LOOP __attribute__((flatten, target_clones("avx2", "default"))) /* chosen on loading */
#else
#define LOOP
#endif

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define CLAMP(x, low, high) MIN(MAX(x, low), high) /* `low` for NaN */
#define EACH(i, count) for (long i = 0; i < (count); i++)

typedef uint8_t u8;
typedef u8 Bytes __attribute__((vector_size(16)));

/* ---- Shrinking ---- */

static Bytes shuffled(Bytes bytes, Bytes order) {
#ifdef __clang__
    Bytes picked;
    EACH(i, 16) picked[i] = bytes[order[i] & 15];
    return picked;
#else
    return __builtin_shuffle(bytes, order);
#endif
}

/* The first of the two pixels that pixel i of `to` lies between, and the second's weight of 256. */
static long source_of(long i, long from, long to, int *weight) {
    double place = CLAMP((i + 0.5) * from / to - 0.5, 0, from - 1);
    long first = MIN((long)place, from - 2);
    *weight = (place - first) * 256 + 0.5;
    return first;
}

/* Bilinear, to at least half the width. So eight pixels come from sixteen, in one shuffle. */
LOOP long shrink(long H, long W, long h, long w, const u8 *image, u8 *restrict small) {
    if (H < 2 || W < 16 || W > 2 * w) return -1;
    long groups = (w + 7) / 8, starts[groups], held[2] = {-1, -1};
    Bytes pairs[groups];
    uint16_t weights[8 * groups], lines[2][8 * groups];
    int weight;
    EACH(x, 8 * groups) {
        long first = source_of(MIN(x, w - 1), W, w, &weight), group = x / 8, k = x % 8;
        if (!k) starts[group] = MIN(first, W - 16);
        pairs[group][2 * k] = first - starts[group];
        pairs[group][2 * k + 1] = first - starts[group] + 1;
        weights[x] = MIN(weight << 8, 65535);
    }
    EACH(y, h) {
        long first = source_of(y, H, h, &weight);
        for (long row = first; row < first + 2; held[row % 2] = row, row++) {
            if (held[row % 2] == row) continue;
#pragma GCC unroll 4
            EACH(group, groups) {
                Bytes bytes;
                memcpy(&bytes, image + row * W + starts[group], 16);
                bytes = shuffled(bytes, pairs[group]);
                memcpy(lines[row % 2] + 8 * group, &bytes, 16);
            }
        }
        const uint16_t *above = lines[first % 2], *below = lines[1 - first % 2];
        uint16_t upper = 256 - weight, lower = weight;
        EACH(x, w) { /* in 256ths of a grey level */
            uint16_t a = (above[x] & 255) * upper + (below[x] & 255) * lower;
            uint16_t b = (above[x] >> 8) * upper + (below[x] >> 8) * lower;
            uint16_t of_a = (uint32_t)a * (uint16_t)~weights[x] >> 16;
            uint16_t of_b = (uint32_t)b * weights[x] >> 16;
            small[y * w + x] = (uint16_t)(of_a + of_b + 129) >> 8;
        }
    }
    return 0;
}

/* ---- The second look. Strips are (h, W) and maps (h, w), with W = 2 w. ---- */

enum { EDGE = 12 };       /* grey levels from one neighbour to the other that make an edge */
enum { LEAST_SHIFT = 4 }; /* columns; further off, thin things are left to the network */

typedef struct { int64_t row, start, end, first, last; } Span; /* with the shift at each end */

static int slope_at(const u8 *row, long W, long x) {
    return x > 0 && x < W - 1 ? row[x + 1] - row[x - 1] : 0;
}

/* Railings are matched in blocks of a row. Scores are normalised correlations of slopes. */
enum { BLOCK = 32, MIN_EDGES = 4, MIN_ENERGY = 6 * EDGE * EDGE };
enum { FINE = 64 };           /* steps in a column, and so in a warped slope's grey level */
enum { STEEPEST = 3 * EDGE }; /* so that one strong edge cannot make a match */
static const float MIN_SCORE = 0.6f, EXPLAINED = 0.8f, TIE = 0.85f;
static const float LEAD = 0.25f; /* over the network's own score */

static void details(const u8 *row, long W, int16_t *restrict slopes) {
    for (long x = 1; x < W - 1; x++) {
        int16_t slope = row[x + 1] - row[x - 1];
        slopes[x] = CLAMP(slope, -STEEPEST, STEEPEST);
    }
}

static int dot(const int16_t *a, const int16_t *b) {
    int sum = 0;
#pragma GCC unroll 1 /* or it is unrolled in place of being vectorised */
    EACH(i, BLOCK) sum += a[i] * b[i];
    return sum;
}

/* A block's shift from `least` to `most`, or 0 if none scores over `needed`. */
static long best_shift(const int16_t *ours, const int16_t *theirs, long least, long most,
                       float needed) {
    float scores[most + 2], energies[most + 2], best = 0, own = dot(ours, ours);
    int energy = dot(theirs - least, theirs - least);
    for (long s = least; s <= most; s++) {
        scores[s] = dot(ours, theirs - s), energies[s] = MAX(energy, MIN_ENERGY);
        energy += theirs[-s - 1] * theirs[-s - 1] - theirs[BLOCK - 1 - s] * theirs[BLOCK - 1 - s];
    }
    for (long s = least; s <= most; s++) scores[s] /= sqrtf(energies[s] * own);
    for (long s = least; s <= most; s++) best = MAX(scores[s], best);
    if (best <= needed) return 0;
    /* A pattern that repeats has several answers. The furthest is where it meets the ground. */
    while (least < most && (scores[least] < TIE * best || scores[least + 1] > scores[least]))
        least++;
    return least;
}

/* Matches again the N nearest blocks that the network's disparity leaves unlike. Returns how many
 * spans it found. `agreement` is the whole strips' score at that disparity. */
LOOP long match_railings(long h, long W, long w, long N, const u8 *left, const u8 *right,
                         const float *disparity, Span *spans, float *agreement, float pixels,
                         long max_shift) {
    if (W != 2 * w || max_shift < 0) return -1;
    max_shift = MIN(max_shift, W);
    long blocks = W / BLOCK, margin = max_shift + 2, found = 0, tried = 0;
    int16_t ours[W + BLOCK], warped[W + BLOCK], padded[margin + W + 2], *theirs = padded + margin;
    int places[w];
    float scores[blocks + 1];
    double totals[3] = {0};
    memset(ours, 0, sizeof ours), memset(warped, 0, sizeof warped), memset(padded, 0, sizeof padded);
    for (long y = h - 1; y >= 0; y--) {
        const float *row = disparity + y * w;
        details(left + y * W, W, ours), details(right + y * W, W, theirs);
        for (int x = 0; x < w; x++)
            places[x] = CLAMP(2 * x + 2 - row[x] / pixels, 0, (float)W) * FINE + 0.5f;
        EACH(x, w) {
            const int16_t *at = theirs - 2 + (unsigned)places[x] / FINE;
            int share = (unsigned)places[x] % FINE;
            warped[2 * x] = at[0] * (FINE - share) + at[1] * share;
            warped[2 * x + 1] = at[1] * (FINE - share) + at[2] * share;
        }
        EACH(block, blocks + 1) {
            const int16_t *a = ours + block * BLOCK, *b = warped + block * BLOCK;
            float own = dot(a, a), shared = dot(a, b), other = dot(b, b);
            scores[block] = shared / sqrtf(own * other + FINE * FINE);
            totals[0] += own, totals[1] += shared, totals[2] += other;
        }
        for (long block = blocks - 1; block >= 0 && blocks > 1 && tried < N; block--) {
            long start = block * BLOCK;
            const int16_t *own = ours + start;
            if (scores[block] >= MIN_SCORE || start < row[start / 2] / pixels) continue;
            /* Neither an outline nor what shows beside one has several edges both ways. */
            int16_t rising = 0, falling = 0;
            EACH(i, BLOCK) rising += own[i] > EDGE / 2, falling += own[i] < -EDGE / 2;
            if (MIN(rising, falling) < MIN_EDGES || dot(own, own) <= MIN_ENERGY) continue;
            tried++;
            float behind = row[(start + BLOCK / 2) / 2] / pixels;
            float least = ceilf(MAX(behind - 1, LEAST_SHIFT));
            if (least > max_shift) continue;
            float needed = MAX(scores[block] + LEAD, MIN_SCORE);
            long shift = best_shift(own, theirs + start, least, max_shift, needed);
            /* What it matches must be unexplained too, or it is only the next brick of a wall. */
            long rival = CLAMP((start + BLOCK / 2 - shift + behind) / BLOCK, 0, block);
            if (!shift || scores[rival] >= EXPLAINED) continue;
            uint32_t on = 0; /* a bit for each column in which both have an edge */
            EACH(i, BLOCK) on |= (uint32_t)(own[i] * theirs[start + i - shift] > EDGE * EDGE / 2) << i;
            if (__builtin_popcount(on >> 1 & ~on) < MIN_EDGES) continue;
            long first = start + __builtin_ctz(on), last = start + BLOCK - 1 - __builtin_clz(on);
            spans[found++] = (Span){y, first, last, shift, shift};
        }
    }
    *agreement = totals[1] / (sqrt(totals[0] * totals[2]) + FINE);
    return found;
}

/* Bars are runs of a row from one edge to the next. */
enum { MIN_LENGTH = 14, SAMPLES = 9, MAX_ROWS = 32 };
static const float MIN_METRES = 0.35f, MAX_THICKNESS = 0.3f, MAX_GREY_GAP = 0.15f;
static const double MAX_SLANT = 0.25; /* of the shift, from one end to the other */
static const float OUTLINED = 0.6f;   /* of its length, a bar differs from what is over and under it */

typedef struct { int start, end, signs; } Run;
typedef struct { float mean, range, differing; } Greys;

static long runs_in(const u8 *row, long W, Run *runs) {
    u8 size[W], is_edge[W];
    int edges[W], count = 0, found = 0;
    size[0] = size[W - 1] = 0;
    for (long x = 1; x < W - 1; x++) size[x] = abs(row[x + 1] - row[x - 1]);
    for (long x = 1; x < W - 1; x++)
        is_edge[x] = (size[x] >= EDGE) & (size[x] > size[x - 1]) & (size[x] >= size[x + 1]);
    for (long x = 1; x < W - 1; x++) edges[count] = x, count += is_edge[x];
    EACH(i, count - 1) {
        int start = edges[i], end = edges[i + 1];
        if (end - start < MIN_LENGTH) continue;
        int signs = 2 * (slope_at(row, W, start) > 0) + (slope_at(row, W, end) > 0);
        runs[found++] = (Run){start, end, signs};
    }
    return found;
}

/* Of samples from `start` to `end`. `differing` is the share of them that are unlike `grey`. */
static Greys greys_of(const u8 *row, long W, long start, long end, float grey) {
    int sum = 0, low = 255, high = 0, differing = 0;
    EACH(k, SAMPLES) {
        int value = row[CLAMP(start + (end - start) * (k + 1) / (SAMPLES + 1), 0, W - 1)];
        sum += value, low = MIN(low, value), high = MAX(high, value);
        differing += fabsf(value - grey) > EDGE;
    }
    return (Greys){(float)sum / SAMPLES, high - low, (float)differing / SAMPLES};
}

/* Whether a run has an outline above and below within `reach` rows, and a free end. A blank wall
 * between two posts has ends too, but they go on above and below it. */
static int is_bar(const u8 *left, long h, long W, Span span, float grey, float reach) {
    long rows = 0, is_free = 0, most = CLAMP(ceilf(reach) + 1, 0, MAX_ROWS);
    for (long way = -1; way <= 1; way += 2) {
        long gap = 1;
        for (; gap <= most; gap++) {
            const u8 *row = left + W * CLAMP(span.row + way * gap, 0, h - 1);
            if (greys_of(row, W, span.start, span.end, grey).differing >= OUTLINED) break;
        }
        if (gap > most) return 0;
        rows += gap;
        const u8 *outside = left + W * CLAMP(span.row + way * (gap + 1), 0, h - 1);
        EACH(side, 2) {
            int edges = 0;
            EACH(k, 3) edges += abs(slope_at(outside, W, (side ? span.end : span.start) + k - 1)) >= EDGE;
            is_free |= !edges;
        }
    }
    return is_free && rows <= reach + 3 && span.end - span.start > 6 * (rows - 1);
}

/* Runs of about one length. Of several the furthest counts, so a repeat makes nothing up. */
static const Run *partner_of(Run own, const Run *theirs, long count, long max_shift) {
    while (count-- && theirs[count].start >= own.start - max_shift) {
        int first = own.start - theirs[count].start, last = own.end - theirs[count].end;
        double slant = MIN(MAX_SLANT * MIN(first, last), 0.03 * (own.end - own.start));
        if (first >= 0 && abs(first - last) <= 1 + slant && own.signs == theirs[count].signs)
            return theirs + count;
    }
    return NULL;
}

/* Finds up to N bars that the network has missed, and returns how many. */
LOOP long match_bars(long h, long W, long w, long N, const u8 *left, const u8 *right,
                     const float *disparity, const u8 *confident, Span *spans, float pixels,
                     long max_shift, float baseline) {
    if (W != 2 * w) return -1;
    Run ours[W / MIN_LENGTH + 1], theirs[W / MIN_LENGTH + 1];
    long found = 0;
    EACH(y, h) {
        const u8 *own = left + y * W, *other = right + y * W;
        long count = runs_in(own, W, ours), others = count ? runs_in(other, W, theirs) : 0;
        for (const Run *a = ours, *b; a < ours + count && found < N; a++) {
            if (!(b = partner_of(*a, theirs, others, max_shift))) continue;
            Span span = {y, a->start, a->end, a->start - b->start, a->end - b->end};
            long least = MIN(span.first, span.last), length = a->end - a->start;
            long middle = y * w + (a->start + a->end) / 4;
            float behind = disparity[middle] / pixels, lead = least - behind;
            int is_open = !confident[middle] && fabsf(lead) < least / 10.f;
            if (!is_open && !(lead >= MAX(3, 0.1f * behind))) continue;
            if (least < LEAST_SHIFT || length * baseline <= MIN_METRES * least) continue;
            Greys seen = greys_of(own, W, a->start, a->end, 0);
            Greys twin = greys_of(other, W, b->start, b->end, 0);
            if (MAX(seen.range, twin.range) >= 2 * EDGE) continue;
            if (fabsf(twin.mean - seen.mean) >= MAX_GREY_GAP * seen.mean + 4) continue;
            /* Where the network is wrong, each image shows the bar where the other does not. */
            long gap = MIN(lead, W), inside = MIN(gap, length);
            Greys past = greys_of(other, W, b->end + gap - inside, b->end + gap, seen.mean);
            Greys before = greys_of(own, W, a->start - gap, a->start - gap + inside, seen.mean);
            if (!is_open && MIN(past.differing, before.differing) <= 0.7f) continue;
            if (is_bar(left, h, W, span, seen.mean, MAX_THICKNESS / baseline * least / 2))
                spans[found++] = span;
        }
    }
    return found;
}

/* What is too near is matched in windows of coarse pixels, each 2 rows by 4 columns of a strip. */
enum { ROWS = 6, COLUMNS = 4, WINDOW = ROWS * COLUMNS };
static const float NEAR_SCORE = 0.7f, NOISE = 0.3f; /* grey levels */
static const float NEAR_LEAD = 0.1f; /* over any match that the network could have made */

/* A band's (ROWS, n) coarse slopes, and of the window from each column on the mean and the norm. */
static void windows(const u8 *band, long W, long n, float slopes[ROWS][n], float *restrict means,
                    float *restrict norms) {
    int columns[W], coarse[n];
    EACH(y, ROWS) {
        EACH(x, W) columns[x] = band[2 * y * W + x] + band[(2 * y + 1) * W + x];
        EACH(x, n) coarse[x] = columns[4 * x] + columns[4 * x + 1] + columns[4 * x + 2] + columns[4 * x + 3];
        slopes[y][0] = slopes[y][n - 1] = 0;
        EACH(x, n - 2) slopes[y][x + 1] = (coarse[x + 2] - coarse[x]) / 8.f;
    }
    EACH(x, n - COLUMNS + 1) {
        float sum = 0, energy = 0;
        EACH(y, ROWS) EACH(k, COLUMNS) sum += slopes[y][x + k], energy += slopes[y][x + k] * slopes[y][x + k];
        means[x] = sum / WINDOW;
        norms[x] = sqrtf(MAX(energy - sum * means[x], 0) + WINDOW * NOISE * NOISE);
    }
}

/* The coarse shifts, from `limit` - 1 on, of the windows that are open; 0 where none matches. */
LOOP long match_near(long h, long W, long bands, long blocks, const u8 *left, const u8 *right,
                     const u8 *is_open, int64_t *shifts, long limit) {
    long n = W / 4, found = 0;
    if (2 * ROWS * bands > h || COLUMNS * blocks > n) return -1;
    float ours[ROWS][n], theirs[ROWS][n], means[2][n], norms[2][n], scores[n];
    memset(shifts, 0, bands * blocks * sizeof *shifts);
    EACH(band, bands) {
        if (!memchr(is_open + band * blocks, 1, blocks)) continue;
        windows(left + 2 * ROWS * band * W, W, n, ours, means[0], norms[0]);
        windows(right + 2 * ROWS * band * W, W, n, theirs, means[1], norms[1]);
        EACH(block, blocks) {
            if (!is_open[band * blocks + block]) continue;
            long at = block * COLUMNS, shift = 0;
            EACH(x, at + 1) {
                float sum = -WINDOW * means[0][at] * means[1][x];
                EACH(y, ROWS) EACH(k, COLUMNS) sum += ours[y][at + k] * theirs[y][x + k];
                scores[x] = sum / (norms[0][at] * norms[1][x]);
            }
            float best = NEAR_SCORE, within = -1;
            EACH(x, at + 1) {
                if (at - x < limit - 1) within = MAX(scores[x], within);
                else if (scores[x] > best) best = scores[x], shift = at - x;
            }
            if (shift && best > within + NEAR_LEAD) shifts[band * blocks + block] = shift, found++;
        }
    }
    return found;
}

/* ---- Steps and drops, found by walking up the maps' columns. The nearest row is first. ----
 *
 * Ground may slope, so an edge is a change of height that is both larger than the robot's limit and
 * steeper than a ramp. A drop is told from a ramp only where the line of sight falls faster than
 * MAX_FALL, which is within about five camera heights.
 */

static const float MAX_RISE = 0.2f, MAX_FALL = 0.14f; /* for each metre */
static const float MAX_TILT = 0.35f; /* looser, since it is measured between two noisy points */
static const float SHARP = 0.65f;    /* of the limit */
enum { SPAN = 2 };                   /* rows each way, over which a slope is measured */

typedef struct {
    long h, w;
    const float *z, *distance, *error; /* metres; the error is that of z */
    u8 *is_seen, *is_level;            /* what is level could be ground */
} Columns;

/* A level surface runs away from the camera at about one height. If raised, it must also pass well
 * under the camera when extended, as a slope of the ground would. A roof passes close by, and so
 * does the smear between an outline and what is behind it: their disparity grows too fast. */
static void find_level(Columns c, const float *disparity, const u8 *is_seen, float max_drop,
                       float max_growth, float roughness, float reach) {
    const float *z = c.z, *distance = c.distance;
    long n = SPAN * c.w;
    memset(c.is_level, 0, c.h * c.w);
#pragma GCC ivdep
    for (long i = n; i < c.h * c.w - n; i++) {
        int is_flat = (fabsf(z[i - n] - z[i]) < MAX_TILT * (distance[i] - distance[i - n])) &
                      (fabsf(z[i] - z[i + n]) < MAX_TILT * (distance[i + n] - distance[i]));
        float growth = MAX(disparity[i - n] - disparity[i], disparity[i] - disparity[i + n]);
        c.is_level[i] = is_seen[i] & is_flat & (distance[i] < reach) &
                        (fabsf(z[i]) < roughness + 0.75f * MAX_RISE * distance[i]) &
                        ((z[i] < roughness) | (growth < SPAN * max_growth));
    }
    /* Low points that lie further off than floor seen above them are reflections, or wrong
     * matches. The inside of a real hole is nearer than its far rim. */
    float nearest[c.w];
    EACH(x, c.w) nearest[x] = INFINITY;
    for (long y = c.h - 1; y >= 0; y--) {
#pragma GCC ivdep
        EACH(x, c.w) {
            long i = y * c.w + x;
            int is_floor = c.is_level[i] & (fabsf(z[i]) < MAX(c.error[i], max_drop));
            nearest[x] = is_floor & (distance[i] < nearest[x]) ? distance[i] : nearest[x];
            u8 is_real = !((z[i] < 0) & (distance[i] > 1.1f * nearest[x]));
            c.is_seen[i] = is_seen[i] & is_real, c.is_level[i] &= is_real;
        }
    }
}

/* Entries that are too high (`sign` 1) or too low (-1) to be reached from the last ground before
 * them. `rows` is that ground's row, or -1 for the ground under the robot, and `bases` its z. */
static void find_edges(Columns c, float sign, float grade, float least, u8 *at, int32_t *rows,
                       float *bases) {
    float lowest[c.w], base[c.w], before[c.w];
    int32_t row[c.w];
    EACH(x, c.w) lowest[x] = base[x] = before[x] = 0, row[x] = -1;
    for (int32_t y = 0; y < c.h; y++) {
        const float *nearer = c.z + MAX(y - 1, 0) * c.w, *further = c.z + MIN(y + 1, c.h - 1) * c.w;
#pragma GCC ivdep
        EACH(x, c.w) {
            /* Ground keeps setting new lows of its height less a ramp's. */
            long i = y * c.w + x;
            float z = c.z[i], last = nearer[x], excess = sign * z - grade * c.distance[i];
            int is_ground = c.is_level[i] & (excess <= lowest[x]);
            lowest[x] = is_ground ? excess : lowest[x];
            before[x] = is_ground ? last : before[x];
            bases[i] = base[x] = is_ground ? z : base[x];
            rows[i] = row[x] = is_ground ? y : row[x];
            /* The network rounds an edge off, so its whole height shows only a row to each side. */
            float change = sign * (z - base[x]), whole = sign * (further[x] - before[x]);
            float limit = MAX(c.error[i], least);
            int is_rounded = (change > SHARP * limit) & (whole > limit) & (row[x] > 2);
            at[i] = c.is_seen[i] & (excess > lowest[x]) & ((change > limit) | is_rounded);
        }
    }
}

/* Keeps the entries that are in an edge of three columns, give or take a row. */
static void keep_wide(long h, long w, u8 *at, u8 *restrict scratch) {
    u8 tall[w + 4];
    memset(tall, 1, sizeof tall);
    tall[0] = tall[w + 3] = 0;
    EACH(y, h) {
        const u8 *nearer = at + MAX(y - 1, 0) * w, *further = at + MIN(y + 1, h - 1) * w, *t = tall;
        EACH(x, w) tall[x + 2] = nearer[x] | at[y * w + x] | further[x];
        EACH(x, w) scratch[y * w + x] = (t[x] & t[x + 1]) | (t[x + 3] & (t[x + 1] | t[x + 4]));
    }
    EACH(i, h * w) at[i] &= scratch[i];
}

/* The entries `at` an edge, and all that follow until the column is back at the height it left.
 * They are no longer level. */
static void find_beyond(Columns c, float sign, float least, const u8 *at, const float *bases,
                        u8 *beyond) {
    float left[c.w];
    int is_beyond[c.w];
    EACH(x, c.w) left[x] = is_beyond[x] = 0;
    EACH(y, c.h) {
#pragma GCC ivdep
        EACH(x, c.w) {
            long i = y * c.w + x;
            float base = bases[i];
            left[x] = at[i] ? base : left[x];
            int is_back = c.is_level[i] & (sign * (c.z[i] - left[x]) < MAX(c.error[i], least) / 2);
            beyond[i] = is_beyond[x] = at[i] | (is_beyond[x] & !is_back);
            c.is_level[i] &= !is_beyond[x];
        }
    }
}

/* Fills in the arrays of `Edges` in edges.py, and returns whether there is a drop. */
LOOP long walk(long h, long w, const float *disparity, const float *z, const float *distance,
               const float *error, const u8 *is_seen, u8 *masks, int32_t *rows, float *bases,
               float max_step, float max_drop, float max_growth, float roughness, float reach) {
    Columns c = {h, w, z, distance, error, masks, masks + h * w};
    u8 *steps = masks + 2 * h * w, *drops = masks + 3 * h * w, *beyond = masks + 4 * h * w;
    find_level(c, disparity, is_seen, max_drop, max_growth, roughness, reach);
    find_edges(c, 1, MAX_RISE, max_step, steps, rows, bases);
    find_beyond(c, 1, max_step, steps, bases, beyond);
    find_edges(c, -1, MAX_FALL, max_drop, drops, rows, bases);
    keep_wide(h, w, drops, beyond);
    find_beyond(c, -1, max_drop, drops, bases, beyond);
    return memchr(drops, 1, h * w) != NULL;
}

/* ---- The ground, on a polar grid of R rings and S sectors ---- */

static const float SLACK = 0.05f; /* m */

/* Each cell's mean height of the level points, and whether that is ground. A roof or a table is
 * level too, but stands higher than any slope from the ground near it. */
LOOP long bin_ground(long h, long w, long R, long S, const float *sectors, const float *rings,
                     const float *z, const u8 *is_level, const float *radii, float *means,
                     u8 *is_ground, float sector, float roughness) {
    if (R * S > 1 << 14) return -1;
    float counts[R][S], lowest[R][S];
    memset(counts, 0, sizeof counts), memset(means, 0, sizeof counts);
    EACH(i, h * w) {
        if (!is_level[i]) continue;
        long r = CLAMP(rings[i] + 0.5f, 0, R - 1), s = CLAMP(sectors[i] + 0.5f, 0, S - 1);
        counts[r][s]++, means[r * S + s] += z[i];
    }
    EACH(r, R) EACH(s, S) {
        means[r * S + s] /= MAX(counts[r][s], 1);
        lowest[r][s] = counts[r][s] >= 2 ? means[r * S + s] : INFINITY;
    }
#define RELAX(here, there, way) here = MIN(here, there + MAX_RISE * (way))
    for (long r = 1; r < R; r++) EACH(s, S) RELAX(lowest[r][s], lowest[r - 1][s], radii[r] - radii[r - 1]);
    for (long r = R - 1; r; r--) EACH(s, S) RELAX(lowest[r - 1][s], lowest[r][s], radii[r] - radii[r - 1]);
    for (long s = 1; s < S; s++) EACH(r, R) RELAX(lowest[r][s], lowest[r][s - 1], radii[r] * sector);
    for (long s = S - 1; s; s--) EACH(r, R) RELAX(lowest[r][s - 1], lowest[r][s], radii[r] * sector);
    EACH(r, R) EACH(s, S) {
        float mean = means[r * S + s];
        is_ground[r * S + s] = (counts[r][s] >= 2) & ((mean < lowest[r][s] + SLACK) | (fabsf(mean) < roughness));
    }
    return 0;
}

static const float GROUND_SLACK = 0.06f; /* of the camera's height */

/* The column or row nearest to `place`, from -1 to `count`: those two are outside. */
static int nearest(float place, int count) { return (int)CLAMP(place + 1.5f, 0, count + 1.f) - 1; }

static int flat_index(int column, int row, int h, int w) {
    return (column >= 0) & (column < w) & (row >= 0) & (row < h) ? row * w + column : -1;
}

/* Sets the cells at whose probe the ground is seen with nothing `lift` metres over it, as the road
 * under a bumper has. `planes` are the probes' as in GridProjection, and `rise` is its too. */
LOOP long probe_ground(long h, long w, long R, long S, long X, long Y, const float *disparity,
                       const u8 *confident, const u8 *is_ground, const float *planes,
                       const float *heights, const float *rise, const uint16_t *probes, u8 *cells,
                       float focal_baseline, float near_limit, float lift, float margin_pixels,
                       float margin_share) {
    if (R * S > UINT16_MAX) return -1;
    u8 is_free[UINT16_MAX + 1] = {0};
    int columns[S], rows[S], entries[S];
    float expected[S], seen[S], per_u = rise[0], per_v = rise[1], per_depth = rise[2];
    EACH(r, R) {
        const float *u = planes + r * S, *v = u + R * S, *d = v + R * S, *z = heights + r * S;
        int is_in_view = 0;
        EACH(s, S) {
            float depth = d[s] + per_depth * z[s], scale = 1 / depth;
            columns[s] = nearest((u[s] + per_u * z[s]) * scale, w);
            rows[s] = nearest((v[s] + per_v * z[s]) * scale, h);
            entries[s] = flat_index(columns[s], depth >= near_limit ? rows[s] : -1, h, w);
            expected[s] = focal_baseline * scale, is_in_view |= entries[s] >= 0;
        }
        if (!is_in_view) continue;
        EACH(s, S) seen[s] = entries[s] < 0 ? 0 : disparity[entries[s]] * is_ground[entries[s]];
        EACH(s, S) {
            float step = seen[s] * (lift / focal_baseline), scale = 1 / MAX(1 + per_depth * step, 0.1f);
            int column = nearest((columns[s] + per_u * step) * scale, w);
            entries[s] = flat_index(column, nearest((rows[s] + per_v * step) * scale, h), h, w);
            float slack = GROUND_SLACK * expected[s] + margin_pixels;
            is_free[r * S + s] = (seen[s] > 0) & (fabsf(seen[s] - expected[s]) < slack);
            expected[s] = seen[s] * scale * (1 - margin_share);
        }
        EACH(s, S) {
            int i = entries[s];
            if (i >= 0) is_free[r * S + s] &= !(confident[i] & (disparity[i] > expected[s]));
        }
    }
#pragma GCC unroll 8
    EACH(i, X * Y) cells[i] = is_free[probes[i]];
    return 0;
}
