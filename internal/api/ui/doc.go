// Package ui serves the web UI. Its sources are in ui/ at the top of the repository, and dist holds
// what they build to, so that building Onset needs only Go.
package ui
