/* For LD_PRELOAD: while the file that DISK_FAULT names holds an errno, every write to a file under a
   folder called "data" fails with it. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int fails(int fd) {
    char link[32], path[4096] = "", number[8] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    if (readlink(link, path, sizeof path - 1) < 0 || !strstr(path, "/data/")) return 0;
    int fault = open(getenv("DISK_FAULT"), O_RDONLY);
    if (fault < 0) return 0;
    ssize_t length = read(fault, number, sizeof number - 1);
    close(fault);
    return length > 0 && (errno = atoi(number));
}

#define GUARD(type, name, parameters, arguments)                    \
    type name parameters {                                          \
        type(*real) parameters = dlsym(RTLD_NEXT, #name);           \
        return fails(fd) ? -1 : real arguments;                     \
    }

GUARD(ssize_t, write, (int fd, const void *bytes, size_t count), (fd, bytes, count))
GUARD(ssize_t, pwrite64, (int fd, const void *bytes, size_t count, off64_t at), (fd, bytes, count, at))
GUARD(int, ftruncate64, (int fd, off64_t length), (fd, length))
