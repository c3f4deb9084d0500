package views

import (
	"encoding/json"
	"fmt"

	"github.com/onset-metrics/onset/internal/config/viewdef"
	"github.com/onset-metrics/onset/internal/format/savedstate"
)

// stateVersion leads the saved state. It changes with any change to stateCodec.
const stateVersion = 2

// state is all that is saved with the position in the log.
type state struct {
	Views []*view
	// Outbox holds the points that may not be in the store yet.
	Outbox []outputPoint
	// Finished is the time of the last stale markers of a view that was changed or removed.
	Finished int64
	SavedAt  int64
}

func (s *state) encode() []byte {
	return savedstate.AppendCompressed([]byte{stateVersion}, savedstate.Marshal(s.describe))
}

// decodeState returns views that have their definitions, and are yet to be attached.
func decodeState(data []byte) (s state, err error) {
	if len(data) == 0 {
		return s, nil
	}
	var fields []byte
	switch version := data[0]; version {
	case 1:
		fields, err = upgradeState(data[1:])
	case stateVersion:
		fields, err = savedstate.Decompress(data[1:])
	default:
		err = fmt.Errorf("it is of version %d, not %d", version, stateVersion)
	}
	if err != nil {
		return state{}, err
	}
	if err := savedstate.Unmarshal(fields, s.describe); err != nil {
		return state{}, err
	}
	for _, v := range s.Views {
		var settings viewdef.Settings
		if err := json.Unmarshal([]byte(v.Settings), &settings); err != nil {
			return state{}, fmt.Errorf("view %q: %w", v.Name, err)
		}
		var fault *viewdef.Fault
		v.def, fault = viewdef.DefineOne(v.Name, settings)
		if fault != nil {
			return state{}, fmt.Errorf("view %q: %s: %w", v.Name, fault.Key, fault.Err)
		}
	}
	return s, nil
}
