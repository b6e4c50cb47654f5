/* Assertions for the C and C++ test programs. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "ppsolve.h"

#define CHECK(condition)                                                                          \
    do {                                                                                          \
        if (!(condition)) {                                                                       \
            printf("line %d: %s; last error: %s\n", __LINE__, #condition, pp_last_error());       \
            exit(1);                                                                              \
        }                                                                                         \
    } while (0)

#define OK(call) CHECK((call) == PP_SUCCESS)

/* The call gives this code, and a message with these words. */
#define FAILS(call, code, words) CHECK((call) == (code) && strstr(pp_last_error(), words))
