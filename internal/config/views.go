package config

import "github.com/onset-metrics/onset/internal/follow/views"

// viewsSection holds the views by name.
type viewsSection map[string]views.Settings

func (s viewsSection) resolve(doc *document) ([]*views.Definition, error) {
	definitions, fault := views.Define(s)
	if fault != nil {
		return nil, doc.errorAt(fault.Err, "onset", "views", fault.View, fault.Key)
	}
	return definitions, nil
}
