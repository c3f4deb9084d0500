// Package web serves Onset over HTTP.
//
// A [Site] is the routing table. A few routes (health, the server's own metrics, profiles) answer
// from the moment the port opens. All others sit behind a [Gate], which answers 503 until the store
// is open and again once the server is stopping. A [Port] puts a handler on the network, under the
// TLS and passwords of the web configuration file, so no route can be added outside them.
package web
