from fxladder.cli import main

raise SystemExit(main())
