// Package convert writes a set of metrics in another format, and says what that format cannot carry.
//
// The rows of the input are gathered into families of whole points. Each writer then fits a family
// to its format. OpenMetrics output is held to package strict: a family that would break a rule is
// written as series of unknown type, to which hardly any rule applies.
package convert
