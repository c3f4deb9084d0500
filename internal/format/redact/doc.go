// Package redact keeps the secrets that URLs and requests can hold out of errors and logs.
package redact
