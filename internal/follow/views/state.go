package views

import (
	"bytes"
	"encoding/gob"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/klauspost/compress/s2"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/config/viewdef"
	"github.com/onset-metrics/onset/internal/store/codec"
)

// stateVersion leads the saved state, which is otherwise a compressed gob. The names of the exported
// fields that state reaches are part of the format.
const stateVersion = 1

// state is all that is saved with the position in the log.
type state struct {
	Views []*view
	// Outbox holds the points that may not be in the store yet.
	Outbox []point
	// Finished is the time of the last stale markers of a view that was changed or removed.
	Finished int64
	SavedAt  int64
}

func init() {
	gob.RegisterName("sums", &sums{})
	gob.RegisterName("gauges", &gauges{})
	gob.RegisterName("classic", &classic{})
	gob.RegisterName("natives", &natives{})
}

func (s *state) encode() ([]byte, error) {
	out := bytes.NewBuffer([]byte{stateVersion})
	w := s2.NewWriter(out, s2.WriterConcurrency(1), s2.WriterBlockSize(64<<10))
	err := errors.Join(gob.NewEncoder(w).Encode(s), w.Close())
	return out.Bytes(), err
}

// decodeState returns views that have their definitions, and are yet to be attached.
func decodeState(data []byte) (s state, err error) {
	if len(data) == 0 {
		return s, nil
	}
	if data[0] != stateVersion {
		return s, fmt.Errorf("it is of version %d, not %d", data[0], stateVersion)
	}
	if err := gob.NewDecoder(s2.NewReader(bytes.NewReader(data[1:]))).Decode(&s); err != nil {
		return state{}, err
	}
	for _, v := range s.Views {
		var settings viewdef.Settings
		if err := json.Unmarshal([]byte(v.Settings), &settings); err != nil {
			return state{}, fmt.Errorf("view %q: %w", v.Name, err)
		}
		var fault *viewdef.Fault
		if v.def, fault = viewdef.DefineOne(v.Name, settings); fault != nil {
			return state{}, fmt.Errorf("view %q: %s: %w", v.Name, fault.Key, fault.Err)
		}
	}
	return s, nil
}

// labelSet is labels that can be saved.
type labelSet struct{ labels.Labels }

func (l labelSet) GobEncode() ([]byte, error) { return codec.AppendLabels(nil, l.Labels), nil }

func (l *labelSet) GobDecode(data []byte) error {
	r := codec.NewReader(data)
	l.Labels = codec.ReadLabels(&r, new(labels.ScratchBuilder))
	return r.Err()
}
