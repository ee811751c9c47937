/* Preloaded, it measures the program's own code, and prints `name value` on stderr at exit.
 *
 * With FRAMES=n the code starts with no access, and a fault handler opens each page that runs,
 * closing the oldest once n are open. Without, it gives the resident size of the code's mapping. */
#include <link.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

enum { PAGE = 4096, MOST_PAGES = 4096 };

static uintptr_t start, end;
static size_t frames, faults, touched;
static uintptr_t open_pages[MOST_PAGES];
static char was_touched[MOST_PAGES];

static void protect(uintptr_t address, size_t size, int access) {
    if (mprotect((void *)address, size, access)) abort();
}

static void on_fault(int number, siginfo_t *info, void *context) {
    (void)number, (void)context;
    uintptr_t page = (uintptr_t)info->si_addr / PAGE * PAGE;
    if (page < start || page >= end) abort();
    uintptr_t *frame = &open_pages[faults++ % frames];
    if (*frame) protect(*frame, PAGE, PROT_NONE);
    protect(*frame = page, PAGE, PROT_READ | PROT_EXEC);
    touched += !was_touched[(page - start) / PAGE];
    was_touched[(page - start) / PAGE] = 1;
}

/* The program is the first object. */
static int find_code(struct dl_phdr_info *object, size_t size, void *unused) {
    (void)size, (void)unused;
    for (int i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
        if (segment->p_type != PT_LOAD || !(segment->p_flags & PF_X)) continue;
        start = (object->dlpi_addr + segment->p_vaddr) / PAGE * PAGE;
        end = object->dlpi_addr + segment->p_vaddr + segment->p_memsz;
    }
    return 1;
}

__attribute__((constructor)) static void begin(void) {
    dl_iterate_phdr(find_code, NULL);
    if (!getenv("FRAMES")) return;
    frames = strtoul(getenv("FRAMES"), NULL, 10);
    if (frames < 2 || frames > MOST_PAGES || end - start > MOST_PAGES * PAGE) abort();
    sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO}, NULL);
    protect(start, end - start, PROT_NONE);
}

/* It runs after the program's own destructors. */
__attribute__((destructor)) static void finish(void) {
    if (frames) {
        fprintf(stderr, "touched %zu\nfaults %zu\n", touched, faults);
        return;
    }
    FILE *mappings = fopen("/proc/self/smaps", "r");
    char line[4352];
    uintptr_t mapping = 0, from, to;
    size_t resident;
    while (mappings && fgets(line, sizeof line, mappings)) {
        if (sscanf(line, "%lx-%lx ", &from, &to) == 2) mapping = from;
        if (mapping == start && sscanf(line, "Rss: %zu", &resident) == 1)
            fprintf(stderr, "rss %zu\n", resident);
    }
}
