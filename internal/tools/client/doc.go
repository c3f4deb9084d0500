// Package client asks a running server for answers and explanations, and writes them for a terminal.
package client
