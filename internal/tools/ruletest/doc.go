// Package ruletest runs unit tests of rules, written in promtool's format, on Onset's store and engine.
//
// Each test has a temporary store of its own. The input series enter it as they would over Remote
// Write 2.0, so their starts and falls are weighed as a server weighs them.
package ruletest
