/* To be deleted: pauses are in base/loop.h. */
#pragma once

#include "base/loop.h"
