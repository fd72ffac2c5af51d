from .analysis.collage.methods import (
    Collage as Collage,
    make_collage as make_collage,
    rank_elements as rank_elements,
)
from .analysis.melody.lead import Melody as Melody, extract_melody as extract_melody
from .analysis.modes.decompose import Modes as Modes, decompose_modes as decompose_modes
from .analysis.notes.score import write_notes as write_notes
from .analysis.notes.stems import split_instruments as split_instruments
from .analysis.notes.transcription import Notes as Notes, transcribe_notes as transcribe_notes
from .analysis.tensor.components import describe_components as describe_components
from .analysis.tensor.decompose import decompose_tensor as decompose_tensor
from .analysis.tensor.masks import split_components as split_components
from .analysis.timbre.fit import fit_timbre as fit_timbre, merge_timbres as merge_timbres
from .analysis.timbre.library import TimbreLibrary as TimbreLibrary
from .analysis.timbre.synthesis import synthesize_timbre as synthesize_timbre
from .builtin.timbres import load_timbre as load_timbre
from .devices.listing import list_devices as list_devices
from .elements.building import Elements as Elements
from .elements.loading import load_elements as load_elements
from .errors import RtdecompError as RtdecompError, RtdecompWarning as RtdecompWarning
from .export.exporting import ExportedPlugin as ExportedPlugin, export_plugin as export_plugin
from .files.audio_in import read_audio as read_audio
from .files.audio_out import write_audio as write_audio
from .files.factors import Factors as Factors, read_factors as read_factors, write_factors as write_factors
from .files.midi import read_midi as read_midi
from .files.mode_set import ModeSet as ModeSet
from .files.timbre_model import TimbreModel as TimbreModel, write_timbre as write_timbre
from .hosts.live.api import Live as Live
from .hosts.pitch import PitchTrack as PitchTrack, track_pitch as track_pitch
from .hosts.processor import Processor as Processor
from .hosts.render import render as render, render_file as render_file
from .tools.checkup import check_setup as check_setup
from .tools.headroom import measure_headroom as measure_headroom

__version__: str
