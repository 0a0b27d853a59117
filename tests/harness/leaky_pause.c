/* Preloaded, this has libcurl pause as 8.5.0 does: it goes on asking about the socket, reads when
 * told that it can, and keeps what it reads. It serves one transfer at a time. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#define CURL_DISABLE_TYPECHECK
#include <curl/curl.h>
#include <dlfcn.h>
#include <errno.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

/* The parameters have names of our own, and clang-tidy sees no difference between va_arg's types.
 * NOLINTBEGIN(readability-inconsistent-declaration-parameter-name,bugprone-branch-clone) */

static curl_write_callback deliver;
static void *context;
static char *backlog;
static size_t backlog_length;
static _Thread_local bool in_curl;
static _Thread_local bool prompted; /* while paused */

CURLMcode curl_multi_socket_action(CURLM *multi, curl_socket_t socket, int readiness, int *running)
{
    CURLMcode (*real)(CURLM *, curl_socket_t, int, int *);
    *(void **)&real = dlsym(RTLD_NEXT, "curl_multi_socket_action");
    in_curl = true;
    prompted = backlog_length > 0 && (readiness & CURL_CSELECT_IN);
    CURLMcode result = real(multi, socket, readiness, running);
    in_curl = false;
    return result;
}

ssize_t recv(int socket, void *buffer, size_t size, int flags)
{
    if (!in_curl || backlog_length == 0 || prompted)
        return recvfrom(socket, buffer, size, flags, NULL, NULL);
    errno = EAGAIN;
    return -1;
}

static size_t on_data(char *data, size_t size, size_t count, void *given)
{
    context = given;
    size_t taken = backlog_length ? CURL_WRITEFUNC_PAUSE : deliver(data, size, count, context);
    if (taken != CURL_WRITEFUNC_PAUSE)
        return taken;
    char *grown = realloc(backlog, backlog_length + count);
    if (!grown)
        abort();
    backlog = grown;
    memcpy(backlog + backlog_length, data, count);
    backlog_length += count;
    return count;
}

CURLcode(curl_easy_pause)(CURL *handle, int mask)
{
    (void)handle;
    if (!(mask & CURLPAUSE_RECV) && backlog_length)
        deliver(backlog, 1, backlog_length, context);
    backlog_length = 0;
    return CURLE_OK;
}

CURLcode(curl_easy_setopt)(CURL *handle, CURLoption option, ...)
{
    CURLcode (*real)(CURL *, CURLoption, ...);
    *(void **)&real = dlsym(RTLD_NEXT, "curl_easy_setopt");
    va_list arguments;
    va_start(arguments, option);
    CURLcode result;
    if (option == CURLOPT_WRITEFUNCTION) {
        deliver = va_arg(arguments, curl_write_callback);
        result = real(handle, option, on_data);
    } else if (option < CURLOPTTYPE_OBJECTPOINT) {
        result = real(handle, option, va_arg(arguments, long));
    } else if (option < CURLOPTTYPE_OFF_T) {
        result = real(handle, option, va_arg(arguments, void *));
    } else {
        result = real(handle, option, va_arg(arguments, curl_off_t));
    }
    va_end(arguments);
    return result;
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name,bugprone-branch-clone) */
