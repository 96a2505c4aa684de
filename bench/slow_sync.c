/* Preloaded into a process, this makes its disk as slow as a tired SD card. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <unistd.h>

#define SLOWED(name)                                 \
    int name(int descriptor) {                       \
        int (*real)(int) = dlsym(RTLD_NEXT, #name);  \
        usleep(50000);                               \
        return real(descriptor);                     \
    }

SLOWED(fsync)
SLOWED(fdatasync)
