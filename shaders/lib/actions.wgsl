// What `judge` tells `advance`.

const REST = 0u;
// These move on from a point that is accepted, and becomes the base.
const STEP = 1u;
const ACCELERATE = 2u;
const MIX = 3u;
const PREPARE = 4u;
// These leave the base as it is.
const RETREAT = 5u;
const SHARPEN = 6u;
const BEGIN_SOLVE = 7u;
const DESCEND = 8u;
const END_SOLVE = 9u;
const SHORTEN = 10u;
