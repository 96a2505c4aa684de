/* Preloaded into a process, this makes each sync wait while the file "slow" exists in the folder $BAD_SYNC,
   and fail while "failing" does. Each sync that it holds up or fails adds a byte to that file. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static int is_on(const char *fault, int note) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", getenv("BAD_SYNC"), fault);
    int file = open(path, O_WRONLY | O_APPEND);
    if (file < 0) return 0;
    int noted = !note || write(file, ".", 1) == 1;
    close(file);
    return noted;
}

static int spoiled(const char *name, int descriptor) {
    if (is_on("slow", 1))
        while (is_on("slow", 0)) usleep(5000);
    if (is_on("failing", 1)) {
        errno = EIO;
        return -1;
    }
    int (*real)(int) = dlsym(RTLD_NEXT, name);
    return real(descriptor);
}

int fsync(int descriptor) { return spoiled("fsync", descriptor); }
int fdatasync(int descriptor) { return spoiled("fdatasync", descriptor); }
