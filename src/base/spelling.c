#include "base/spelling.h"

#include "base/macros.h"

/* Longer words get no suggestion, which bounds the work. */
#define LONGEST_WORD 64

static bool same_letter(char typed, char valid)
{
    return ascii_lower(typed) == ascii_lower(valid) ||
           (valid == '_' && (typed == '-' || typed == ' '));
}

/* The fewest insertions, deletions, replacements and swaps of neighbours between two words. */
static size_t edit_distance(struct span typed, struct span valid)
{
    unsigned char cost[LONGEST_WORD + 1][LONGEST_WORD + 1];
    for (size_t i = 0; i <= typed.length; i++) {
        for (size_t j = 0; j <= valid.length; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = (unsigned char)(i + j);
                continue;
            }
            int best = cost[i - 1][j - 1] + !same_letter(typed.data[i - 1], valid.data[j - 1]);
            best = MIN(best, cost[i - 1][j] + 1);
            best = MIN(best, cost[i][j - 1] + 1);
            if (i > 1 && j > 1 && same_letter(typed.data[i - 1], valid.data[j - 2]) &&
                same_letter(typed.data[i - 2], valid.data[j - 1]))
                best = MIN(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = (unsigned char)best;
        }
    }
    return cost[typed.length][valid.length];
}

static size_t common_start(struct span typed, const char *word)
{
    size_t length = 0;
    while (length < typed.length && word[length] && same_letter(typed.data[length], word[length]))
        length++;
    return length;
}

static bool is_nearer(const struct spelling *spelling, const char *word, size_t distance)
{
    if (!spelling->nearest)
        return true;
    if (distance != spelling->distance)
        return distance < spelling->distance;
    /* So that "of" means "off" and not "on". */
    return common_start(spelling->typed, word) > common_start(spelling->typed, spelling->nearest);
}

bool spelling_offer(struct spelling *spelling, const char *word)
{
    struct span valid = span_of(word);
    size_t longer = MAX(spelling->typed.length, valid.length);
    if (longer > LONGEST_WORD)
        return false;
    size_t distance = edit_distance(spelling->typed, valid);
    if (2 * distance > longer || !is_nearer(spelling, word, distance))
        return false;
    spelling->nearest = word;
    spelling->distance = distance;
    return true;
}
