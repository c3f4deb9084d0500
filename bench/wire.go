package main

import (
	"encoding/binary"
	"math"

	"github.com/klauspost/compress/snappy"
)

// series is samples to push. Its labels are names and values in turn, sorted, __name__ first.
type series struct {
	labels  []string
	delta   bool
	samples []sample
}

// sample has a start of 0 if it has none.
type sample struct {
	start, time int64
	value       float64
}

// shape is the form in which counters are pushed.
type shape struct{ starts, delta bool }

// add appends a counter's sample in the given shape. It follows one of the same start.
func (s *series) add(as shape, previous, current sample) {
	s.delta = as.delta
	if as.delta {
		current.start, current.value = previous.time, current.value-previous.value
	}
	if !as.starts {
		current.start = 0
	}
	s.samples = append(s.samples, current)
}

// protocol is a way to push.
type protocol struct {
	encode  func([]series) []byte
	path    func(server string) string
	headers []string
}

var remoteWrite = protocol{
	encode:  encodeRemoteWrite,
	path:    func(string) string { return "/api/v1/write" },
	headers: []string{"Content-Type", "application/x-protobuf", "Content-Encoding", "snappy", "X-Prometheus-Remote-Write-Version", "0.1.0"},
}

var remoteWrite2 = protocol{
	encode: encodeRemoteWrite2,
	path:   remoteWrite.path,
	headers: []string{
		"Content-Type", "application/x-protobuf;proto=io.prometheus.write.v2.Request", "Content-Encoding", "snappy",
		"X-Prometheus-Remote-Write-Version", "2.0.0",
	},
}

var otlp = protocol{
	encode: encodeOTLP,
	path: func(server string) string {
		if server == victoria {
			return "/opentelemetry/v1/metrics"
		}
		return "/api/v1/otlp/v1/metrics"
	},
	headers: []string{"Content-Type", "application/x-protobuf"},
}

func (m message) samples(all []sample) message {
	var room [32]byte
	for _, s := range all {
		one := message(room[:0]).fixed(1, math.Float64bits(s.value)).varint(2, uint64(s.time))
		if s.start != 0 {
			one = one.varint(3, uint64(s.start))
		}
		m = m.bytes(2, one)
	}
	return m
}

func encodeRemoteWrite(all []series) []byte {
	var request, one message
	for _, s := range all {
		one = one[:0].pairs(1, s.labels).samples(s.samples)
		request = request.bytes(1, one)
	}
	return snappy.Encode(nil, request)
}

// encodeRemoteWrite2 sends the series as counters.
func encodeRemoteWrite2(all []series) []byte {
	const counterType = 1
	symbols, numbers := message{}.text(4, ""), map[string]uint64{"": 0}
	var rest, one, refs message
	for _, s := range all {
		refs = refs[:0]
		for _, text := range s.labels {
			if _, known := numbers[text]; !known {
				symbols, numbers[text] = symbols.text(4, text), uint64(len(numbers))
			}
			refs = binary.AppendUvarint(refs, numbers[text])
		}
		one = one[:0].bytes(1, refs).samples(s.samples).bytes(5, message{}.varint(1, counterType))
		rest = rest.bytes(5, one)
	}
	return snappy.Encode(nil, append(symbols, rest...))
}

// encodeOTLP sends the series, all of one job and instance, as monotonic sums of one resource.
func encodeOTLP(all []series) []byte {
	attribute := func(key, value string) message { return message{}.text(1, key).bytes(2, message{}.text(1, value)) }
	resourceKeys := map[string]string{"job": "service.name", "instance": "service.instance.id"}
	var resource, scope, points, point message
	for n, s := range all {
		var attributes message
		for i := 2; i < len(s.labels); i += 2 {
			if key := resourceKeys[s.labels[i]]; key == "" {
				attributes = attributes.bytes(7, attribute(s.labels[i], s.labels[i+1]))
			} else if n == 0 {
				resource = resource.bytes(1, attribute(key, s.labels[i+1]))
			}
		}
		for _, at := range s.samples {
			point = point[:0]
			if at.start != 0 {
				point = point.fixed(2, uint64(at.start*1e6))
			}
			point = append(point.fixed(3, uint64(at.time*1e6)).fixed(4, math.Float64bits(at.value)), attributes...)
			points = points.bytes(1, point)
		}
		if n == len(all)-1 || all[n+1].labels[1] != s.labels[1] {
			temporality := map[bool]uint64{true: 1, false: 2}[s.delta]
			scope, points = scope.bytes(2, message{}.text(1, s.labels[1]).bytes(7, points.varint(2, temporality).varint(3, 1))), nil
		}
	}
	return message{}.bytes(1, message{}.bytes(1, resource).bytes(2, scope))
}
