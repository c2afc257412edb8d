"""`python -m tamperline_cli`"""

from tamperline_cli.main import main

main()
