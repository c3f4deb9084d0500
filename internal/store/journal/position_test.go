package journal

import (
	"testing"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/catalog"
)

func FuzzPosition(f *testing.F) {
	f.Add(encodePosition(metric.Position{Segment: 3, Offset: 400}, []byte("state")))
	f.Add(catalog.AppendSum([]byte(followerMagic1 + "\x03\x04state")))
	f.Fuzz(func(t *testing.T, data []byte) {
		saved := decodePosition(data)
		again := decodePosition(encodePosition(saved.at, saved.state))
		if !again.IsWhole || again.at != saved.at || string(again.state) != string(saved.state) {
			t.Fatalf("%+v came back as %+v", saved, again)
		}
	})
}
