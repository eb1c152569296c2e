from jaxchar.cli import main

raise SystemExit(main())
