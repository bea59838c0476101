#include "span.h"

#include <string.h>
#include <strings.h>

span trimmed(span s) {
    while (s.start < s.end && (is_blank(*s.start) || *s.start == '~'))
        s.start++;
    while (s.start < s.end && (is_blank(s.end[-1]) || s.end[-1] == '~'))
        s.end--;
    return s;
}

bool next_word(span *rest, const char *also, span *word) {
    do {
        while (rest->start < rest->end &&
               (is_blank(*rest->start) || (*also && strchr(also, *rest->start))))
            rest->start++;
        word->start = rest->start;
        while (rest->start < rest->end && !is_blank(*rest->start) &&
               !(*also && strchr(also, *rest->start)))
            rest->start++;
        word->end = rest->start;
        *word = trimmed(*word);
    } while (word->start == word->end && rest->start < rest->end);
    return word->start < word->end;
}

bool span_has(span s, char c) { return memchr(s.start, c, (size_t)(s.end - s.start)) != NULL; }

bool span_is(span s, const char *word) {
    return (size_t)(s.end - s.start) == strlen(word) &&
           strncasecmp(s.start, word, strlen(word)) == 0;
}

bool starts_with_cell_error(span s) {
    static const char *const errors[] = {"#N/A",  "#DIV/0!", "#VALUE!", "#REF!", "#NAME?",
                                         "#NUM!", "#NULL!",  "#SPILL!", "#CALC!"};
    bool found = false;
    for (size_t i = 0; i < sizeof errors / sizeof *errors; i++)
        found |= (size_t)(s.end - s.start) >= strlen(errors[i]) &&
                 memcmp(s.start, errors[i], strlen(errors[i])) == 0;
    return found;
}

int quoted_length(span s) { return s.end - s.start > 40 ? 40 : (int)(s.end - s.start); }
