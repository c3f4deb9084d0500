package config

import "github.com/onset-metrics/onset/internal/config/viewdef"

// viewsSection holds the views by name.
type viewsSection map[string]viewdef.Settings

func (s viewsSection) resolve(doc *document) ([]*viewdef.Definition, error) {
	definitions, fault := viewdef.Define(s)
	if fault != nil {
		return nil, doc.errorAt(fault.Err, "onset", "views", fault.View, fault.Key)
	}
	return definitions, nil
}
