"""The command line.

`main` lists the commands and turns errors into exit statuses. Each command is one thin module that reads its
flags with `options`, calls the public API and shows the result. Nothing heavy is imported until one runs.
"""
