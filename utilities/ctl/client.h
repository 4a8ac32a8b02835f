#ifndef DAIM_CTL_CLIENT_H
#define DAIM_CTL_CLIENT_H 1

/* Calls an agent over its control socket, which speaks JSON-RPC 1.0.  This
 * cannot be libopenvswitch's unixctl client, because that library and json-c
 * define the same symbols.  Any failure ends the program with a message. */

#include <json-c/json.h>

/* Returns the socket for 'target', to free.  'target' is an agent's name, a
 * path with a slash in it, or NULL for the only agent that runs. */
char *client_find_socket(const char *target);

/* Returns the command's result.  'timeout' is in seconds; 0 waits for good. */
struct json_object *client_call(const char *socket, const char *command,
                                int argc, char *argv[], int timeout);

#endif /* ctl/client.h */
