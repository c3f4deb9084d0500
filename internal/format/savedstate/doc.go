// Package savedstate encodes what views and exports remember across a restart. docs/formats.md has the layout.
//
// A user describes its state once, as a function that passes a pointer to each field, in order, to a
// [Codec]. [Marshal] runs the function to write the fields, and [Unmarshal] to fill them, so the two
// cannot disagree. Any change to such a function changes the format on disk.
//
// Reading allocates only for bytes that are there: a list grows an element at a time, and each element
// takes at least one byte. So memory is at most the input's size times the size of the largest element.
package savedstate
