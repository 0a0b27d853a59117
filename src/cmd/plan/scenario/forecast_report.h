/* What the model predicts for a scenario, as `model` and `assign` show it. */
#pragma once

#include "cmd/plan/cli/options.h"
#include "cmd/plan/output/report.h"
#include "cmd/plan/scenario/scenario_file.h"

/* What both commands take beside the file. */
struct forecast_report_options {
    struct texts overrides;
    double growth;
};

#define FORECAST_REPORT_USAGE                                                       \
    "      --set KEY=VALUE  replace a setting for every site or node; repeatable\n" \
    "      --growth FACTOR  multiply every site's rate (default 1)\n"

/* Loads the file and sets the growth, or exits after printing what is wrong. */
void forecast_report_load(struct scenario_file *file, const char *path,
                          struct forecast_report_options *options);

/* The stated rates of all sites together. */
double forecast_report_total_rate(const struct scenario *scenario);

/* The cluster's forecast, with "nodes" and "sites". */
json_t *forecast_report_answer(const struct scenario_file *file, double growth);
json_t *forecast_report_placement(const struct scenario *scenario,
                                  const struct model_placement *placement);
extern const struct report_part forecast_report_parts[];

/* In forecast_plot.c. Changes the model's growth. */
bool forecast_report_draw(const struct scenario_file *file, double growth, const char *subtitle,
                          const char *path);
