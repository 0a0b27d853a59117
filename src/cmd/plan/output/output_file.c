#include "cmd/plan/output/output_file.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "cmd/plan/cli/command.h"

bool output_text(const char *path, struct buffer *text)
{
    const char *string = allocated((char *)buffer_string(text));
    FILE *file = fopen(path, "we");
    bool written = file && fputs(string, file) != EOF;
    written = file && fclose(file) == 0 && written;
    if (!written)
        log_line("cannot write %s: %s", path, strerror(errno));
    buffer_free(text);
    return written;
}

struct plot *output_new_plot(const char *title, const char *subtitle, struct plot_axis x)
{
    struct plot *plot = allocated(calloc(1, sizeof *plot));
    plot->title = title;
    plot->subtitle = subtitle;
    plot->x = x;
    return plot;
}

bool output_plot(const char *path, struct plot *plot)
{
    struct buffer text = {0};
    plot_render(plot, &text);
    free(plot);
    return output_text(path, &text);
}
