#pragma once

#include "origin/upstream_request.h"
