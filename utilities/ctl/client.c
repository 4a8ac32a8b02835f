#include "client.h"

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#define PREFIX "daim-agent."
#define SUFFIX ".ctl"

static char *__attribute__((format(printf, 1, 2)))
format(const char *pattern, ...)
{
    va_list args;
    char *text;

    va_start(args, pattern);
    if (vasprintf(&text, pattern, args) < 0) {
        err(EXIT_FAILURE, NULL);
    }
    va_end(args);
    return text;
}

static const char *
run_directory(void)
{
    const char *directory = getenv("OVS_RUNDIR");

    return directory && *directory ? directory : "/var/run/openvswitch";
}

/* Returns a socket, or -1 with errno set. */
static int
dial(const char *path, int timeout)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    struct timeval patience = {.tv_sec = timeout};

    /* Going through /proc lifts the limit on the length of a socket's path. */
    int file = strlen(path) < sizeof address.sun_path
                   ? -1
                   : open(path, O_PATH | O_CLOEXEC);
    if (file >= 0) {
        snprintf(address.sun_path, sizeof address.sun_path, "/proc/self/fd/%d",
                 file);
    } else {
        snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    }

    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0) {
        err(EXIT_FAILURE, "socket");
    }
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);

    int error =
        connect(fd, (struct sockaddr *) &address, sizeof address) ? errno : 0;
    if (file >= 0) {
        close(file);
    }
    if (error) {
        close(fd);
        errno = error;
        return -1;
    }
    return fd;
}

/* A killed agent leaves its socket behind. */
static bool
is_abandoned(const char *path)
{
    int fd = dial(path, 1);

    if (fd >= 0) {
        close(fd);
    }
    return fd < 0 && errno == ECONNREFUSED;
}

/* Returns the names of the running agents, to free, with ", " between them. */
static char *
list_agents(void)
{
    char *pattern = format("%s/" PREFIX "*" SUFFIX, run_directory());
    char *names = format("%s", "");
    glob_t found = {0};

    glob(pattern, 0, NULL, &found);
    for (size_t i = 0; i < found.gl_pathc; i++) {
        const char *path = found.gl_pathv[i];
        const char *name = strrchr(path, '/') + 1 + strlen(PREFIX);

        if (!is_abandoned(path)) {
            char *more = format("%s%s%.*s", names, *names ? ", " : "",
                                (int) (strlen(name) - strlen(SUFFIX)), name);
            free(names);
            names = more;
        }
    }
    globfree(&found);
    free(pattern);
    return names;
}

static char *
socket_of(const char *name)
{
    return format("%s/" PREFIX "%s" SUFFIX, run_directory(), name);
}

char *
client_find_socket(const char *target)
{
    if (target) {
        char *path =
            strchr(target, '/') ? format("%s", target) : socket_of(target);

        if (strchr(target, '/') || !access(path, F_OK) || errno != ENOENT) {
            return path;
        }

        /* The agent takes a bare --unixctl as a file in the run directory. */
        free(path);
        path = format("%s/%s", run_directory(), target);
        if (!access(path, F_OK)) {
            return path;
        }
        free(path);
    }

    char *names = list_agents();
    if (!*names) {
        errx(EXIT_FAILURE, "no agent%s%s runs in %s", target ? " called " : "",
             target ? target : "", run_directory());
    } else if (target) {
        errx(EXIT_FAILURE, "no agent is called %s; these run: %s", target,
             names);
    } else if (strchr(names, ',')) {
        errx(EXIT_FAILURE, "choose an agent with -t: %s", names);
    }

    char *path = socket_of(names);
    free(names);
    return path;
}

static void
send_request(int fd, const char *command, int argc, char *argv[])
{
    struct json_object *request = json_object_new_object();
    struct json_object *params = json_object_new_array();
    char *method = format("daim/%s", command);

    for (int i = 0; i < argc; i++) {
        json_object_array_add(params, json_object_new_string(argv[i]));
    }
    json_object_object_add(request, "method", json_object_new_string(method));
    json_object_object_add(request, "params", params);
    json_object_object_add(request, "id", json_object_new_int(0));

    for (const char *p = json_object_to_json_string(request); *p;) {
        ssize_t n = send(fd, p, strlen(p), MSG_NOSIGNAL);

        if (n < 0) {
            err(EXIT_FAILURE, "cannot send to the agent");
        }
        p += n;
    }
    json_object_put(request);
    free(method);
}

static struct json_object *
receive_reply(int fd, int timeout)
{
    struct json_tokener *parser = json_tokener_new();
    struct json_object *reply = NULL;

    while (!reply) {
        char chunk[65536];
        ssize_t n = recv(fd, chunk, sizeof chunk, 0);

        if (n < 0 && errno == EAGAIN) {
            errx(EXIT_FAILURE, "the agent did not answer in %d s", timeout);
        } else if (n <= 0) {
            errx(EXIT_FAILURE, "the agent hung up without an answer");
        }
        reply = json_tokener_parse_ex(parser, chunk, (int) n);
        if (!reply
            && json_tokener_get_error(parser) != json_tokener_continue) {
            errx(EXIT_FAILURE, "the answer is not JSON: is that an agent?");
        }
    }
    json_tokener_free(parser);
    return reply;
}

struct json_object *
client_call(const char *socket, const char *command, int argc, char *argv[],
            int timeout)
{
    int fd = dial(socket, timeout);

    if (fd < 0) {
        err(EXIT_FAILURE, "cannot reach an agent at %s", socket);
    }
    send_request(fd, command, argc, argv);

    struct json_object *reply = receive_reply(fd, timeout);
    close(fd);

    const char *error =
        json_object_get_string(json_object_object_get(reply, "error"));
    if (error) {
        size_t length = strlen(error);

        errx(EXIT_FAILURE, "%.*s",
             (int) (length - (length && error[length - 1] == '\n')), error);
    }

    const char *text =
        json_object_get_string(json_object_object_get(reply, "result"));
    struct json_object *result = json_tokener_parse(text ? text : "");
    if (!json_object_is_type(result, json_type_object)) {
        errx(EXIT_FAILURE, "the answer is not a JSON object");
    }
    json_object_put(reply);
    return result;
}
