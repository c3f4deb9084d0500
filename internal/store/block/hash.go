package block

import (
	"github.com/cespare/xxhash/v2"
	"github.com/prometheus/prometheus/model/labels"
)

// Key is a label set prepared for look-ups in many blocks.
type Key struct {
	labels labels.Labels
	hash   uint32
}

// KeyOf hashes the labels in our own encoding: Prometheus's hash may change between its versions.
func KeyOf(ls labels.Labels) Key {
	var buffer [512]byte
	encoded := buffer[:0]
	ls.Range(func(l labels.Label) { encoded = appendLabel(encoded, l) })
	return Key{labels: ls, hash: hashOf(encoded)}
}

func hashOf(encodedLabels []byte) uint32 { return uint32(xxhash.Sum64(encodedLabels) >> 32) }
