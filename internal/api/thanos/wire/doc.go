// Package wire holds the messages of Thanos's gRPC services. They are generated from wire.proto by
// protoc, with google.golang.org/protobuf/cmd/protoc-gen-go on the PATH.
package wire

//go:generate protoc --go_out=. --go_opt=paths=source_relative wire.proto
