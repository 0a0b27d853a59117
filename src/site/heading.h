/* What may stand between the brackets of a section of larder.ini. */
#pragma once

#include "site/ini/document.h"
#include "site/settings.h"

/* As section_find_kind, with a check of the name and the pattern that follow the kind. */
enum scope heading_scope(const struct section *section, struct config_errors *errors);
