import sys
from pathlib import Path

# Test modules are imported by path, so their neighbour file_samples.py is not found otherwise.
sys.path.append(str(Path(__file__).parent))
