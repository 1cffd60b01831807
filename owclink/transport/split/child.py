"""The program of a child process of ``run_split``."""

from owclink.transport.split.children import follow

if __name__ == "__main__":
    follow()
