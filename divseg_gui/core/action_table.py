"""Every command of the window. Menus, buttons, shortcuts and tooltips are built from this."""

from dataclasses import dataclass

from divseg_engine.models import registry

DIGIT_PICKS = 9


@dataclass(frozen=True)
class MenuItem:
    """One command. `keys` are its default keys; `button` is its short name on a button."""

    name: str
    text: str
    tip: str
    keys: tuple[str, ...] = ()
    icon: str = ""
    button: str = ""
    checkable: bool = False


@dataclass(frozen=True)
class Menu:
    """A menu. None stands for a separator."""

    title: str
    items: tuple["MenuItem | Menu | None", ...]


# fmt: off
RECENT = Menu("Open &recent", ())

_FILE = Menu("&File", (
    MenuItem("open_photo", "&Open photo…", "Open one photo", ("Ctrl+O",), "image-outline"),
    MenuItem("open_folder", "Open &folder…", "Open a folder of photos as a project",
             ("Ctrl+U",), "folder-open-outline"),
    MenuItem("open_video", "Open &video…", "Take the frames of a video, and open them as a folder",
             ("Ctrl+Shift+O",), "movie-open-outline"),
    RECENT,
    MenuItem("open_sample", "Try a &sample", "Open the sample photos", (), "coffee-outline"),
    MenuItem("paste_photo", "&Paste photo", "Open the photo on the clipboard",
             ("Ctrl+V",), "content-paste"),
    None,
    MenuItem("previous_photo", "Previous p&hoto", "Go to the previous photo",
             ("A",), "chevron-left"),
    MenuItem("next_photo", "&Next photo", "Go to the next photo", ("D",), "chevron-right"),
    MenuItem("next_unfinished", "Next &unfinished photo", "Go to the next photo that is not done",
             ("N",), "skip-next-outline"),
    MenuItem("mark_done", "Photo is &done", "Mark this photo as done, or as not done",
             ("Ctrl+D",), "check-circle-outline", "Done", checkable=True),
    None,
    MenuItem("export_mask", "Save &mask as PNG…",
             "Save the pick, or the selected object, at the photo's full size",
             ("Ctrl+S",), "content-save-outline"),
    MenuItem("export_cutout", "Save &cut-out as PNG…",
             "Save the pick, or the selected object, on a transparent background",
             ("Ctrl+Shift+S",), "content-cut"),
    MenuItem("export_dataset", "&Export dataset or measurements…",
             "Export the labels for a trainer or another tool, or as a table of sizes",
             ("Ctrl+E",), "tray-arrow-up"),
    MenuItem("import_labels", "&Import labels…", "Import COCO, VOC, YOLO, labelme or PNG masks",
             ("Ctrl+I",), "tray-arrow-down"),
    None,
    MenuItem("close_project", "C&lose", "Close the project and show the start screen", ("Ctrl+W",)),
    MenuItem("quit", "&Quit", "Save and quit", ("Ctrl+Q",)),
))

_EDIT = Menu("&Edit", (
    MenuItem("undo", "&Undo", "Undo the last change", ("Ctrl+Z",), "undo"),
    MenuItem("redo", "&Redo", "Redo the change that was undone",
             ("Ctrl+Shift+Z", "Ctrl+Y"), "redo"),
    None,
    MenuItem("accept", "&Accept object", "Keep the pick, or the current draft, as an object",
             ("Return", "Enter"), "check", "Accept"),
    MenuItem("discard", "Discard the &strokes",
             "Discard the strokes and the pick, or clear the selection", ("Esc",), "close"),
    MenuItem("take_over", "Take o&ver another person's strokes",
             "Continue the object that another person left unfinished in this photo"),
    MenuItem("fill_holes", "Fill &holes", "Fill the holes of the pick or the selected object",
             ("H",), "format-color-fill"),
    MenuItem("remove_specks", "Remove spec&ks",
             "Remove the small stray parts of the pick or the selected object", ("K",), "broom"),
    Menu("Sha&pe", (
        MenuItem("grow", "&Grow", "Move the outline of the pick or the selection outwards",
                 ("Shift+Up",), "arrow-expand-all"),
        MenuItem("shrink", "&Shrink", "Move the outline of the pick or the selection inwards",
                 ("Shift+Down",), "arrow-collapse-all"),
        MenuItem("smooth", "S&mooth", "Smooth the outline of the pick or the selection",
                 ("Shift+H",), "vector-curve"),
        MenuItem("subtract", "Su&btract from others",
                 "Take the pick, or the object selected last, out of the other selected objects, "
                 "or out of all that it overlaps", ("Shift+M",), "vector-difference-ba"),
        MenuItem("split_pieces", "Split into &pieces",
                 "Make each separate piece of the selected objects an object", ("Shift+K",),
                 "ungroup"),
    )),
    None,
    MenuItem("next_object", "Select &next object", "Select the next object of this photo", ("J",)),
    MenuItem("refine_object", "&Edit object", "Reopen the selected object with its strokes",
             ("F",), "pencil-outline"),
    MenuItem("merge_objects", "&Merge objects", "Merge the selected objects into one",
             ("M",), "set-all"),
    MenuItem("delete_object", "&Delete object, or reject draft",
             "Delete the selected objects, or reject the current draft",
             ("Del", "Backspace"), "trash-can-outline"),
    MenuItem("allow_overlap", "Allow &overlap", "Let a new object cover accepted ones",
             checkable=True),
    None,
    MenuItem("copy_mask", "&Copy mask", "Copy the pick, or the selected object, in black and white",
             ("Ctrl+C",), "content-copy"),
    MenuItem("copy_cutout", "Copy cu&t-out",
             "Copy the pick, or the selected object, on a transparent background",
             ("Ctrl+Shift+C",)),
))

_LABELS = Menu("&Labels", (
    MenuItem("new_class", "&Add or find a class", "Type a class name, to choose it or to add it",
             ("Ctrl+N",), "plus"),
    MenuItem("next_class", "&Next class", "Give the next objects the next class of the list",
             ("T",)),
    MenuItem("previous_class", "&Previous class", "Give the next objects the class before this one",
             ("Shift+T",)),
    Menu("Class by n&umber", tuple(
        MenuItem(f"class_{digit}", f"Class digit &{digit}",
                 "Choose the class with this number, and give it to the selected objects. "
                 "For class 12, press 1 and then 2", (f"Alt+{digit}",))
        for digit in (*range(1, 10), 0)
    )),
    MenuItem("load_classes", "&Load classes from a list…",
             "Add the classes of a text file, a YOLO data.yaml or a COCO file", (),
             "format-list-bulleted"),
    None,
    MenuItem("reclassify", "&Give the selected objects this class",
             "Give the selected objects the current class", ("G",), "tag-outline"),
    MenuItem("hide_object", "&Hide or show object", "Hide the selected objects, or show them again",
             ("Shift+V",), "eye-outline"),
    None,
    MenuItem("check_labels", "&Check for mistakes…",
             "List likely mistakes: wrong classes, poor outlines, missed objects and duplicates",
             ("F7",), "clipboard-check-outline"),
    MenuItem("refine_outlines", "Refine &outlines…",
             "Redraw the rough masks of the listed photos, and compare old and new",
             ("Shift+F7",), "auto-fix"),
    None,
    MenuItem("done_and_next", "Done, and ne&xt photo",
             "Accept the drafts under review, mark this photo as done, and go to the next",
             ("Shift+D",)),
    MenuItem("find_photo", "&Find a photo", "Find photos by their names", ("/",), "magnify"),
    MenuItem("reload", "&Read the folder again", "Look for new photos and changed labels",
             ("F5",), "refresh"),
    MenuItem("move_labels", "&Keep the labels elsewhere…",
             "Copy the labels to another folder, or use those that it holds", (),
             "folder-move-outline"),
))

_DRAFTS = Menu("&Drafts", (
    MenuItem("suggest", "&Suggest for the folder",
             "Draft your classes in all photos that are not done. Press again to stop",
             ("Ctrl+G",), "auto-fix", "Suggest", checkable=True),
    MenuItem("suggest_every_pixel", "Suggest &every pixel",
             "Learn from the finished scenes, and draft a whole map for each other photo"),
    MenuItem("find_more", "&Find more like this",
             "Find objects in this photo that look like the selected or the latest one",
             ("Shift+F",), "select-search"),
    MenuItem("teaching_photo", "Go to the photo that &teaches most",
             "Open the photo whose labels would improve Suggest most", ("Shift+W",)),
    MenuItem("own_network", "Suggest with my o&wn network…",
             "Use an ONNX file from Ultralytics or RF-DETR. You can also drop it on the window",
             checkable=True),
    MenuItem("get_detector", "Get the &detector",
             "Download the detector, which finds everyday classes by name", (), "download-outline"),
    None,
    MenuItem("next_draft", "&Next draft", "Go to the next draft, or to the next photo to review",
             ("Down",), "chevron-down"),
    MenuItem("previous_draft", "&Previous draft", "Go to the draft before this one",
             ("Up",), "chevron-up"),
    MenuItem("accept_drafts", "&Accept this photo's drafts", "Accept all drafts of this photo",
             ("Y",), "check-all", "Accept all"),
    MenuItem("reject_drafts", "&Reject this photo's drafts", "Reject all drafts of this photo",
             ("Shift+Y",)),
    MenuItem("accept_above", "Accept all a&bove the threshold",
             "Accept the drafts of all listed photos that have at least the chosen score",
             ("Ctrl+Shift+A",)),
    MenuItem("reject_below", "Reject all be&low the threshold",
             "Reject the drafts of all listed photos that have less than the chosen score"),
    None,
    MenuItem("show_sheet", "S&heet of drafts and objects…",
             "See many drafts or objects of a class at once, and edit them together",
             ("Ctrl+R",), "view-grid-outline", "Sheet"),
    MenuItem("doubtful_first", "Most &uncertain first",
             "Start with the drafts that have a low score, and with objects that look odd",
             checkable=True),
))

_SCENE = Menu("&Scene", (
    MenuItem("show_gaps", "Show &unlabelled pixels", "Highlight the pixels that have no label",
             ("Shift+U",), checkable=True),
    MenuItem("give_rest", "&Give the rest to this class",
             "Give all unlabelled pixels to the current class"),
    MenuItem("close_seams", "Close thin &seams", "Give each thin gap to the nearest objects"),
    None,
    MenuItem("mark_void", "Mark as &void",
             "Make the pick, or the selected objects, an area that training ignores"),
    MenuItem("void_rest", "&Mark the rest as void", "Let training ignore all unlabelled pixels"),
    MenuItem("clear_void", "&Remove the void", "Make this photo's void pixels unlabelled again"),
    None,
    MenuItem("reopen_regions", "Re&open the regions",
             "Make the accepted regions drafts again, so that strokes can change them",
             ("Ctrl+Shift+R",)),
))

_CLIP = Menu("&Clip", (
    MenuItem("track", "&Track", "Track the accepted objects through the clip. Press again to stop",
             ("Ctrl+T",), "motion-outline"),
    MenuItem("play", "&Play", "Play the clip with its masks, or pause. Tapping Space works too",
             ("Shift+Space",), "play"),
    MenuItem("first_frame", "&First frame", "Go to the clip's first frame", ("Home",)),
    MenuItem("last_frame", "&Last frame", "Go to the clip's last frame", ("End",)),
    MenuItem("doubtful_frame", "M&ost uncertain frame",
             "Go to the least certain draft. Press again for the next one",
             ("Shift+N",), "alert-outline", "Uncertain"),
    MenuItem("accept_stretch", "&Accept the range",
             "Accept the drafts that the timeline outlines. Shift+drag there marks others",
             ("Shift+A",), "check-all", "Accept range"),
    None,
    MenuItem("previous_track", "P&revious track", "Choose the track above", ("PgUp",)),
    MenuItem("next_track", "&Next track", "Choose the track below", ("PgDown",)),
    MenuItem("add_to_track", "Accept &into the track",
             "Make the pick, or the selected object, the chosen track's mask on this frame",
             ("Shift+Return", "Shift+Enter")),
    None,
    MenuItem("split_track", "&Split the track here", "From this frame on, it is another object",
             ("Ctrl+K",), "call-split"),
    MenuItem("join_tracks", "&Join the track with…", "Make two tracks one object",
             ("Ctrl+J",), "call-merge"),
    MenuItem("begin_track", "&Begin the track here", "Remove its masks before this frame",
             ("Shift+B",), "ray-start"),
    MenuItem("end_track", "&End the track here", "Remove its masks after this frame",
             ("Shift+E",), "ray-end"),
    MenuItem("reopen_track", "Re&move the track's ends", "Let tracking extend the track again"),
    MenuItem("reclassify_track", "&Give the track this class",
             "Give the chosen track the current class in all frames", ("Shift+G",), "tag-outline"),
    MenuItem("delete_track", "&Delete the track", "Remove its masks from every frame",
             (), "trash-can-outline"),
))

_TOOLS = Menu("&Tools", (
    MenuItem("tool_object", "&Object stroke", "Mark the object. The right button marks background",
             ("Q",), "plus-circle", "Object", checkable=True),
    MenuItem("tool_background", "Back&ground stroke",
             "Mark background. The right button marks the object",
             ("W",), "minus-circle", "Background", checkable=True),
    MenuItem("tool_box", "Bo&x", "Drag a box around the object",
             ("C",), "selection-drag", "Box", checkable=True),
    MenuItem("tool_regions", "Regio&ns", "Stroke each class of a scene, to label every pixel",
             ("Shift+R",), "land-fields", "Regions", checkable=True),
    None,
    MenuItem("tool_brush", "&Brush", "Paint exact pixels into the mask. The right button erases",
             ("B",), "brush", checkable=True),
    MenuItem("tool_eraser", "&Eraser", "Erase exact pixels from the mask. The right button paints",
             ("E",), "eraser", checkable=True),
    MenuItem("tool_polygon", "&Polygon",
             "Add a polygon. Begin with the right button to cut one out",
             ("P",), "vector-polygon", checkable=True),
    MenuItem("tool_split", "Spli&t", "Click each part of an object, or draw a line across it",
             ("Shift+X",), "scissors-cutting", checkable=True),
    MenuItem("tool_unstroke", "&Remove a stroke", "Click a stroke to remove it and keep the others",
             ("U",), "pencil-remove-outline", checkable=True),
    MenuItem("tool_select", "&Select", "Click an object to select it, double-click to edit it",
             ("S",), "cursor-default-outline", checkable=True),
    None,
    MenuItem("swap_tools", "S&wap object and background",
             "Swap object with background, or brush with eraser", ("X",), "swap-horizontal"),
    MenuItem("smaller_brush", "S&maller brush", "Make the brush smaller", ("[",)),
    MenuItem("larger_brush", "&Larger brush", "Make the brush larger", ("]",)),
))

_PROPOSALS = Menu("&Proposals", (
    Menu("&Pick", tuple(
        MenuItem(f"pick_{digit}", f"Proposal &{digit}", f"Pick proposal {digit}", (str(digit),))
        for digit in range(1, DIGIT_PICKS + 1)
    )),
    MenuItem("pick_tighter", "&Tighter proposal", "Pick the next smaller proposal", ("Left",)),
    MenuItem("pick_looser", "&Looser proposal", "Pick the next larger proposal", ("Right",)),
    MenuItem("nudge_tighter", "A little t&ighter", "Move the slider towards tight",
             ("Shift+Left",)),
    MenuItem("nudge_looser", "A little l&ooser", "Move the slider towards loose", ("Shift+Right",)),
    None,
    MenuItem("fewer_proposals", "&Fewer proposals", "Show one proposal fewer", (",",), "minus"),
    MenuItem("more_proposals", "&More proposals", "Show one more proposal", (".",), "plus"),
    MenuItem("preview_click", "Pre&view under the pointer",
             "Outline what a click would give, wherever the pointer is",
             ("Shift+Q",), "cursor-default-click-outline", checkable=True),
    MenuItem("use_examples", "Follow my e&xamples",
             "Prefer masks like the ones that you have accepted for this class",
             checkable=True),
    MenuItem("show_parameters", "P&arameters…", "Choose the model, the diversity measure and λ",
             ("Ctrl+P",), "tune-variant"),
    None,
    MenuItem("load_probability", "Use a pro&bability map…",
             "Take the proposals from a network's foreground probabilities for this photo",
             (), "blur"),
    MenuItem("drop_probability", "&Stop using the probability map", "Go back to strokes alone"),
    None,
    MenuItem("ask_again", "As&k the better model",
             "Compute the proposals again with the better model, which is ready now",
             ("I",), "creation"),
    MenuItem("get_model", f"&Get the {registry.best().name} model",
             "Download the most accurate model from Hugging Face", (), "download-outline"),
    MenuItem("find_model", "Model from a fold&er…",
             "Use a copy of a model's files that you already have"),
))

_VIEW = Menu("&View", (
    MenuItem("zoom_in", "Zoom &in", "Zoom in", ("Ctrl+=", "Ctrl++"), "magnify-plus-outline"),
    MenuItem("zoom_out", "Zoom &out", "Zoom out", ("Ctrl+-",), "magnify-minus-outline"),
    MenuItem("zoom_fit", "&Fit the photo", "Show the whole photo",
             ("Ctrl+F", "Ctrl+0"), "fit-to-screen-outline"),
    MenuItem("zoom_object", "Fit the o&bject", "Zoom to the pick or the selected object", ("Z",)),
    MenuItem("zoom_actual", "&Actual pixels", "Show one photo pixel as one screen pixel",
             ("Ctrl+1",)),
    None,
    MenuItem("rings", "&Rings", "Outline all proposals. Click a piece to add or remove it",
             ("R",), "circle-double", checkable=True),
    MenuItem("outline_only", "Out&lines only", "Draw masks without their fill",
             ("O",), "selection-ellipse", checkable=True),
    MenuItem("colour_objects", "A colour for &each object",
             "Give each object its own colour, in place of its class's",
             ("Shift+O",), checkable=True),
    MenuItem("class_names", "Class na&mes", "Write each object's class on the photo",
             ("Shift+L",), checkable=True),
    MenuItem("hide_masks", "&Hide masks", "Show the photo without masks",
             ("V",), "eye-off-outline", checkable=True),
    MenuItem("fainter_masks", "Fai&nter masks", "Lower the masks' opacity", ("-",)),
    MenuItem("stronger_masks", "&Stronger masks", "Raise the masks' opacity", ("=", "+")),
    None,
    MenuItem("adjust_photo", "Bri&ghtness and bands…",
             "Adjust the photo's brightness, contrast and bands, for you and for the models",
             ("L",), "brightness-6"),
    MenuItem("show_photos", "&Photo list", "Show the list of photos", ("F9",), checkable=True),
    MenuItem("show_objects", "&Classes and objects", "Show the classes and objects",
             ("F10",), checkable=True),
    Menu("&Theme", (
        MenuItem("theme_system", "Same as the &system", "Follow the system's theme",
                 checkable=True),
        MenuItem("theme_light", "&Light", "Use the light theme", checkable=True),
        MenuItem("theme_dark", "&Dark", "Use the dark theme", checkable=True),
    )),
))

_HELP = Menu("&Help", (
    MenuItem("show_keys", "&Keys", "Show the keys, and change them", ("F1",), "keyboard-outline"),
    MenuItem("about", "&About divseg", "Show the version and the credits",
             (), "information-outline"),
))

MENUS = (_FILE, _EDIT, _LABELS, _DRAFTS, _SCENE, _CLIP, _TOOLS, _PROPOSALS, _VIEW, _HELP)

# The canvas's gestures, as the Keys dialog lists them.
GESTURES = (
    ("Left drag, right drag", "Object stroke, background stroke"),
    ("Wheel or pinch", "Zoom at the pointer"),
    ("Space + drag, middle drag, Ctrl + arrows", "Pan"),
    ("Click in the rings view", "Add or remove a piece of the pick"),
    ("Ctrl + click", "Select an object with any tool"),
    ("Ctrl + drag on the selected outline", "Move a part of an outline"),
    ("Right click on an object, Menu key", "Open an object's menu"),
    ("Right click with Regions", "Choose the class under the pointer"),
    ("Shift + drag", "A straight stroke"),
    ("Drag on the timeline", "Move through the frames"),
    ("Shift + drag on the timeline", "Mark a range of frames"),
    ("Ctrl + wheel on the timeline", "Zoom the timeline"),
    ("Alt + arrows, Alt + Enter", "Move the pointer, press or release it"),
    ("Enter, Esc", "Close or cancel a polygon"),
    ("Backspace", "Remove a polygon's last corner"),
)
# fmt: on


def entries(menu: Menu) -> list[MenuItem]:
    """Return the menu's commands, with those of its submenus."""
    found: list[MenuItem] = []
    for item in menu.items:
        if item is not None:
            found += entries(item) if isinstance(item, Menu) else [item]
    return found


ENTRIES = {entry.name: entry for menu in MENUS for entry in entries(menu)}


def plain(text: str) -> str:
    """Return a menu text without its mnemonic and ellipsis."""
    return text.replace("&", "").removesuffix("…")
