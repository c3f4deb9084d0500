// Package viewdef holds the definitions of views, which package views runs. It fills in their defaults, and
// checks them alone and against each other: no view may feed itself, share an output, or count an event twice.
package viewdef
