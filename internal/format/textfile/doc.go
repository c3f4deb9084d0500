// Package textfile turns text as editors and shells save it into the plain form that parsers expect.
package textfile
