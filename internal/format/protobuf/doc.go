// Package protobuf reads and writes protobuf fields in place, where generated code would allocate too much.
package protobuf
