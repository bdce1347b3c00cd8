# Loads the configs that SHELFCAST_CONFIG names, or else ./shelfcast.yaml, or else the demo.
load_from:
  - python_module:
      module_name: shelfcast.pipelines.workspace
      location_name: shelfcast
