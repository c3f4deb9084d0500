package otlp

import (
	"errors"
	"fmt"
	"mime"
	"net/http"
	"strconv"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/onset-metrics/onset/internal/ingest/push"
)

const (
	protobufType = "application/x-protobuf"
	jsonType     = "application/json"
)

// replyEncoding is how the replies to one media type are written. Neither message can fail to marshal.
type replyEncoding struct {
	contentType string
	response    func(acknowledgement) ([]byte, error)
	status      func(proto.Message) ([]byte, error)
}

// encodingOf returns the request's media type, and its encoding or else JSON's.
func encodingOf(req *http.Request) (mediaType string, _ replyEncoding) {
	mediaType, _, _ = mime.ParseMediaType(req.Header.Get("Content-Type"))
	if mediaType == protobufType {
		return mediaType, replyEncoding{protobufType, acknowledgement.protobuf, proto.Marshal}
	}
	return mediaType, replyEncoding{jsonType, acknowledgement.json, protojson.Marshal}
}

func (e replyEncoding) write(w http.ResponseWriter, httpStatus int, reply []byte) {
	w.Header().Set("Content-Type", e.contentType)
	w.WriteHeader(httpStatus)
	_, _ = w.Write(reply) // A sender that has left needs no reply.
}

func (e replyEncoding) refuse(w http.ResponseWriter, err error) {
	httpStatus, s := refusal(err)
	if s.Code() == codes.Unavailable {
		w.Header().Set("Retry-After", strconv.Itoa(push.RetryAfterSeconds))
	}
	reply, _ := e.status(s.Proto())
	e.write(w, httpStatus, reply)
}

// ServeHTTP answers an OTLP/HTTP request.
func (r *Receiver) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	mediaType, encoding := encodingOf(req)
	response, err := r.exportHTTP(w, req, mediaType)
	push.DiscardBody(w, req, err)
	if err != nil {
		encoding.refuse(w, err)
		return
	}
	reply, _ := encoding.response(response)
	encoding.write(w, http.StatusOK, reply)
}

// Unavailable asks the sender of an OTLP/HTTP request to retry, while there is no Receiver to take it.
func Unavailable(w http.ResponseWriter, req *http.Request, reason string) {
	_, encoding := encodingOf(req)
	encoding.refuse(w, storeError(errors.New(reason)))
}

func (r *Receiver) exportHTTP(w http.ResponseWriter, req *http.Request, mediaType string) (none acknowledgement, err error) {
	if req.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		return none, errMethod
	}
	if mediaType != protobufType && mediaType != jsonType {
		return none, fmt.Errorf("%w content type %.80q: use %s or %s", errUnsupported, req.Header.Get("Content-Type"), protobufType, jsonType)
	}
	ticket, err := r.gate.Admit()
	if err != nil {
		return none, err
	}
	defer ticket.Release()
	body, err := readBody(ticket, push.Body(w, req), req.Header.Get("Content-Encoding"))
	if err == nil && mediaType == jsonType {
		body, err = jsonToProtobuf(ticket, body)
	}
	if err != nil {
		return none, err
	}
	return r.export(ticket, req.Header, body)
}
