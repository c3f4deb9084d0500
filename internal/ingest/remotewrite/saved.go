package remotewrite

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/onset-metrics/onset/internal/store/codec"
)

// The families are saved as a version and then each variant, a family's leader last:
//
//	variant: sent:varint metadata
const savedVersion = 1

// sentPrecision is how often repeats are saved, only so that their variants do not expire after a restart.
const sentPrecision = time.Hour

// MetadataStore keeps the metadata of Remote Write 1.0 across restarts.
type MetadataStore interface {
	// SenderMetadata returns what was last saved, or nothing.
	SenderMetadata() []byte
	SaveSenderMetadata([]byte) error
}

// save returns once all that has been learned is on disk. Callers that wait together share one write.
func (f *families) save(store MetadataStore) error {
	f.saving.Lock()
	defer f.saving.Unlock()
	data, revision := f.encodeIfChanged()
	if data == nil {
		return nil
	}
	if err := store.SaveSenderMetadata(data); err != nil {
		return err
	}
	f.savedRevision = revision
	return nil
}

func (f *families) encodeIfChanged() (data []byte, revision uint64) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if f.revision == f.savedRevision {
		return nil, 0
	}
	data = []byte{savedVersion}
	for _, variants := range f.byName {
		for _, v := range slices.Backward(variants) {
			data = codec.AppendMetadata(binary.AppendVarint(data, v.sent.UnixMilli()), v.metadata, codec.AppendText[string])
		}
	}
	return data, f.revision
}

// restore takes what save wrote, before anything is learned.
func (f *families) restore(data []byte) error {
	if len(data) == 0 {
		return nil
	}
	if data[0] != savedVersion {
		return fmt.Errorf("it is of version %d, not %d", data[0], savedVersion)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	r := codec.NewReader(data[1:])
	for r.Len() > 0 {
		sent, metadata := time.UnixMilli(r.Varint()), codec.ReadMetadata(&r, r.Text)
		if r.Err() == nil {
			f.add(variant{metadata: &metadata, sent: sent})
		}
	}
	f.sweep(f.now())
	f.savedRevision = f.revision
	return r.Err()
}
