#pragma once
#include "store/ram/object.h"
