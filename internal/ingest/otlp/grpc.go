package otlp

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/onset-metrics/onset/internal/ingest/push"
)

const (
	grpcPath = "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export"
	grpcType = "application/grpc"
	// A message is preceded by a byte that says whether it is compressed, and by its length.
	grpcPrefixBytes = 5
)

var (
	errCutShort     = errors.New("the request ends before its message does")
	errExtraMessage = errors.New("the request goes on after its one message")
)

// ServeGRPC answers an OTLP/gRPC call. It frames the one method itself, because gRPC's own server
// buffers whatever a client sends, which would leave the gate nothing to bound.
func (r *Receiver) ServeGRPC(w http.ResponseWriter, req *http.Request) {
	if req.ProtoMajor != 2 || req.Method != http.MethodPost || !strings.HasPrefix(req.Header.Get("Content-Type"), grpcType) {
		http.Error(w, "This port takes only gRPC. Send OTLP over HTTP to /v1/metrics on the web port.", http.StatusUnsupportedMediaType)
		return
	}
	header := w.Header()
	header.Set("Content-Type", grpcType)
	header.Set("Grpc-Accept-Encoding", "gzip,zstd")

	// Neither message can fail to marshal, and a sender that has left needs no reply.
	response, err := r.exportGRPC(w, req)
	if err != nil {
		_, s := refusal(err)
		details, _ := proto.Marshal(s.Proto())
		header.Set("Grpc-Status", strconv.Itoa(int(s.Code())))
		header.Set("Grpc-Message", url.PathEscape(s.Message()))
		header.Set("Grpc-Status-Details-Bin", base64.RawStdEncoding.EncodeToString(details))
		return
	}
	reply, _ := response.protobuf()
	// With a length, some clients take the reply to be over before its trailer.
	header["Content-Length"] = nil
	header.Set(http.TrailerPrefix+"Grpc-Status", "0")
	_, _ = w.Write(append(binary.BigEndian.AppendUint32([]byte{0}, uint32(len(reply))), reply...))
}

func (r *Receiver) exportGRPC(w http.ResponseWriter, req *http.Request) (none acknowledgement, err error) {
	if req.URL.Path != grpcPath {
		return none, fmt.Errorf("%w method %.200q: Onset takes only metrics", errUnsupported, req.URL.Path)
	}
	ticket, err := r.gate.Admit()
	if err != nil {
		return none, err
	}
	defer ticket.Release()
	var prefix [grpcPrefixBytes]byte
	if _, err := io.ReadFull(push.Body(w, req), prefix[:]); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return none, errCutShort
	} else if err != nil {
		return none, err
	}
	size, compression := binary.BigEndian.Uint32(prefix[1:]), ""
	if size > push.MaxBodyBytes {
		return none, push.ErrTooLarge
	}
	if prefix[0] != 0 {
		compression = req.Header.Get("Grpc-Encoding")
	}
	body, err := readBody(ticket, &messageReader{stream: push.Body(w, req), left: int(size)}, compression)
	if err != nil {
		return none, err
	}
	return r.export(ticket, req.Header, body)
}

// messageReader reads a stream that must end with its message.
type messageReader struct {
	stream io.Reader
	left   int
}

func (m *messageReader) Read(p []byte) (int, error) {
	n, err := m.stream.Read(p)
	switch m.left -= n; {
	case m.left < 0:
		return 0, errExtraMessage
	case m.left > 0 && errors.Is(err, io.EOF):
		return 0, errCutShort
	default:
		return n, err
	}
}
