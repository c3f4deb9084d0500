package thanos

import (
	"context"
	"errors"
	"runtime/debug"

	"github.com/prometheus/prometheus/promql"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// streaming describes a method that takes one request and sends any number of responses.
func streaming[Request any](n *Node, name string, answer func(*Request, grpc.ServerStream) error) grpc.StreamDesc {
	return grpc.StreamDesc{StreamName: name, ServerStreams: true, Handler: func(_ any, stream grpc.ServerStream) (err error) {
		defer func() {
			// gRPC gives each call a goroutine, in which net/http cannot catch a panic.
			if cause := recover(); cause != nil {
				n.opts.Logger.Error("A call from Thanos panicked", "method", name, "err", cause, "stack", string(debug.Stack()))
				err = status.Errorf(codes.Internal, "Onset failed: %v", cause)
			}
			n.calls.WithLabelValues(name, status.Code(err).String()).Inc()
		}()
		request := new(Request)
		if err := stream.RecvMsg(request); err != nil {
			return err
		}
		return asStatus(answer(request, stream))
	}}
}

// unary describes a method with one response, which on the wire is a stream like any other.
func unary[Request, Response any](n *Node, name string, answer func(context.Context, *Request) (*Response, error)) grpc.StreamDesc {
	return streaming(n, name, func(request *Request, stream grpc.ServerStream) error {
		response, err := answer(stream.Context(), request)
		if err != nil {
			return err
		}
		return stream.SendMsg(response)
	})
}

// refusal is why the node does not answer a request that would come out of Thanos wrong.
type refusal string

func (r refusal) Error() string { return string(r) }

func invalid(err error) error { return status.Error(codes.InvalidArgument, err.Error()) }

func asStatus(err error) error {
	if _, ok := status.FromError(err); ok {
		return err
	}
	code := codes.Aborted
	switch {
	case is[refusal](err):
		code = codes.FailedPrecondition
	case is[promql.ErrQueryCanceled](err), errors.Is(err, context.Canceled):
		code = codes.Canceled
	case is[promql.ErrQueryTimeout](err), errors.Is(err, context.DeadlineExceeded):
		code = codes.DeadlineExceeded
	case is[promql.ErrTooManySamples](err), is[promql.ErrTooManySeries](err), is[promql.ErrTooManySamplesRead](err):
		code = codes.ResourceExhausted
	}
	return status.Error(code, err.Error())
}

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}
