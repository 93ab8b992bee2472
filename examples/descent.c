/* Local search by random swaps, with restarts. See docs/compare/other-languages.md.
 *
 *     cc -O2 -o descent examples/descent.c
 *     foliobench bench --suite smoke --solver ./descent --solver pbil-qp
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static int size, count, *order; /* the first `count` of `order` are selected */
static long budget, patience, starts;
static double deadline, margin; /* it stops `margin` seconds before the limit */

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

/* Under --clock cpu the trial may have more time than our own clock says, so ask the harness. */
static int out_of_time(void) {
    double left;
    if (now() < deadline) return 0;
    printf("remaining\n");
    fflush(stdout);
    if (scanf("%lf", &left) != 1) exit(1);
    deadline = now() + left - margin;
    return left <= margin;
}

static void swap(int a, int b) {
    int kept = order[a];
    order[a] = order[b], order[b] = kept;
}

/* The harness finds the best weights, and keeps the best portfolio. */
static double evaluate(void) {
    double objective;
    printf("evaluate");
    for (int a = 0; a < count; a++) printf(" %d", order[a]);
    printf("\n");
    fflush(stdout);
    if (scanf("%lf", &objective) != 1) exit(1);
    budget--;
    return objective;
}

static void search(void) {
    order = realloc(order, size * sizeof *order);
    for (int a = 0; a < size; a++) order[a] = a;
    for (long start = 0; start < starts && budget != 0 && !out_of_time(); start++) {
        for (int a = 0; a < count; a++) swap(a, a + rand() % (size - a));
        double best = evaluate();
        for (long stale = 0; stale < patience && count < size; stale++) {
            if (budget == 0 || out_of_time()) return;
            int leaving = rand() % count, entering = count + rand() % (size - count);
            swap(leaving, entering);
            double objective = evaluate();
            if (objective < best) best = objective, stale = -1;
            else if (!isinf(best)) swap(leaving, entering); /* keep every swap until a selection is feasible */
        }
    }
}

int main(void) {
    char *line = NULL;
    size_t room = 0;
    unsigned seed = 0;
    double seconds;
    printf("parameter patience 1000 50 5000\nparameter starts 3\ncounts-evaluations\nready\n");
    fflush(stdout);
    while (getline(&line, &room, stdin) > 0) { /* lines that are not needed here are ignored */
        sscanf(line, "market %d", &size);
        sscanf(line, "count %*d %d", &count);
        sscanf(line, "parameter patience %ld", &patience);
        sscanf(line, "parameter starts %ld", &starts);
        sscanf(line, "seed %u", &seed);
        if (sscanf(line, "evaluations %ld", &budget) == 1 && budget == 0) budget = -1;
        if (sscanf(line, "solve %lf", &seconds) == 1) {
            srand(seed);
            margin = 0.1 * seconds, deadline = now() + seconds - margin;
            search();
            printf("done\n");
            fflush(stdout);
        }
    }
    return 0;
}
