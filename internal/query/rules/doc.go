// Package rules evaluates recording and alerting rules and sends the alerts to Alertmanagers.
// Prometheus's packages do that work; this one fits them to Onset's store, files and reloads.
//
// A configuration is taken in two steps. [Load] does all that can fail and changes nothing, and
// [Manager.Apply] puts its result in force.
package rules
